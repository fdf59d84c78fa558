"""The coarse model of a series, at the emission's absorption that its readings show."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from fdot_prior.arrays import Floats
from fdot_prior.backend.parallel import blas_threads
from fdot_prior.findings import Finding
from fdot_prior.inverse import emission
from fdot_prior.inverse.coarse_fit import CoarseFit, CoarseModel
from fdot_prior.inverse.data_term import Measurement, WeightedTerm
from fdot_prior.inverse.sensitivity import Sight
from fdot_prior.inverse.settings import PriorSettings
from fdot_prior.inverse.yield_parts import YieldParts
from fdot_prior.light.forward_model import ForwardModel
from fdot_prior.solver.evidence import SIGNIFICANT

logger = logging.getLogger(__name__)

MOST_EMISSION_STEPS = 4


class Weighting:
    """What the frames of a series share. Every method is collective.

    Attributes:
        model: The given one, with `emission_factors` on the mua of its bands.
        findings: Of those factors.
    """

    def __init__(
        self,
        model: ForwardModel,
        prior: PriorSettings,
        tissues: Mapping[int, Floats],
        fit_emission: bool,
    ) -> None:
        self.model, self.fits_emission = model, fit_emission
        self.emission_factors = np.ones(len(model.bands))
        self.findings: tuple[Finding, ...] = ()
        self._given, self._prior, self._tissues, self._is_open = model, prior, tissues, fit_emission
        self._coarse: tuple[Measurement, CoarseModel] | None = None
        self._threads = blas_threads()

    def follow(self, earlier: "Weighting | None") -> ForwardModel:
        """Take over what an earlier frame has found. Returns the model to use."""
        if earlier is not None and earlier._given is self._given:
            vars(self).update(vars(earlier))
        return self.model

    def forget(self) -> None:
        """The model's readings have changed."""
        self._coarse = None

    def coarse_model(self, term: WeightedTerm) -> CoarseModel:
        data, domain = term.measurement, self.model.domain
        if self._coarse is None or not np.array_equal(self._coarse[0].usable, data.usable):
            sight = Sight.through(self._given, data.usable)
            parts = YieldParts.of(domain, sight, self._prior, self._tissues)
            self._coarse = data, CoarseModel(parts, data, self._threads)
        return self._coarse[1]

    def fit_emission(self, fit: CoarseFit, measure: Callable[[ForwardModel], Measurement]) -> bool:
        """The first frame that shows dye gives the factors. Returns whether `model` has changed."""
        if not (self._is_open and fit.shows_dye):
            return False
        self._is_open = False
        bands = emission.factor_bands(self.model)
        changes, errors = emission.emission_changes(fit, np.ones(len(bands), bool))
        free, logs = np.abs(changes) >= SIGNIFICANT * errors, np.zeros(len(bands))
        if SIGNIFICANT * (unsure := errors.max(initial=0, where=~free)) > emission.PLAUSIBLE:
            logger.info(
                "The readings hardly fix the absorption at the emission, so it stays as "
                "stated. Intervals allow for an error of %.0f %% in it",
                100 * unsure,
            )
        if not free.any():
            return False
        for _ in range(MOST_EMISSION_STEPS):
            logs += free * changes.clip(-0.5, 0.5)
            self.emission_factors = np.exp(logs @ bands)
            last, self.model = self.model, self._given.with_emission_factor(self.emission_factors)
            if last is not self._given:
                last.close()
            term = replace(fit.term, measurement=measure(self.model))
            fit = self.coarse_model(term).fit(term, fit.inclusions, fit)
            changes, errors = emission.emission_changes(fit, free)
            if (np.abs(changes) < errors).all():
                break
        settled = np.abs(changes) < SIGNIFICANT * errors
        self.findings = tuple(
            emission.finding(self.model, k, np.exp(logs[k]), settled[k])
            for k in np.flatnonzero(free).tolist()
        )
        return True
