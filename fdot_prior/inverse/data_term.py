"""The data term |W (g - A f)|: how much each reading counts, and what is taken off it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, final

import numpy as np
from scipy.linalg import norm

from fdot_prior.arrays import Bools, Floats
from fdot_prior.instrument.channel_layout import ChannelLayout
from fdot_prior.instrument.faulty_optodes import readings_of
from fdot_prior.instrument.nuisances import Nuisances
from fdot_prior.instrument.outliers import erratic_optodes, find_outliers
from fdot_prior.instrument.shared_noise import SharedNoise, band_correlation
from fdot_prior.instrument.uncertainty import Uncertainty
from fdot_prior.light.forward_model import ForwardModel
from fdot_prior.light.spectral_model import SpectralModel
from fdot_prior.solver.operator import Operator


def operator_of(model: ForwardModel) -> Operator:
    shortcut = None if model.omegas.any() else model.responses
    return Operator(model.shape, model.matvec, model.rmatvec, None, model.focused, shortcut)


@dataclass(frozen=True, eq=False)
class Measurement:
    """Ratios, and all that is known of their errors.

    Attributes:
        A: For the yield of one dye.
        usable: The readings that are present and sound, and that the model can predict.
        adaptive: False keeps to the paper: one weight for all, and nothing is learnt.
        robust: Whether outliers are sought.
    """

    model: ForwardModel
    A: Operator
    g: Floats
    usable: Bools
    layout: ChannelLayout
    uncertainty: Uncertainty
    nuisances: Nuisances
    adaptive: bool
    robust: bool

    def term(self) -> "WeightedTerm":
        """Before any image is known."""
        return WeightedTerm(self, self.uncertainty, self.nuisances, np.zeros(len(self.g), bool))

    def with_spectrum(self, spectrum: Floats) -> Self:
        """With A for a dye that has these shares in the bands."""
        if not isinstance(self.model, SpectralModel):
            return self
        return replace(self, A=operator_of(self.model.with_spectrum(spectrum)))

    def revised(self, f: Floats, weights: Floats, nuisances: Nuisances) -> tuple[Self, Nuisances]:
        """For the next step. With phases, A and g depend on what is known so far."""
        return self, nuisances


@final
@dataclass(frozen=True, eq=False)
class WeightedTerm:
    """A measurement with its noise, its nuisances and its outliers, as far as they are known."""

    measurement: Measurement
    uncertainty: Uncertainty
    nuisances: Nuisances
    outlier: Bools

    @cached_property
    def weights(self) -> Floats:
        """They scale the noise to unit mean square."""
        data, uncertainty = self.measurement, self.uncertainty
        trusted = data.usable & ~self.outlier
        uniform = not data.adaptive and uncertainty.sigma is None
        weights = trusted / (np.ones(len(trusted)) if uniform else uncertainty.spread(trusted))
        return weights * np.sqrt(trusted.sum()) / (norm(weights * uncertainty.deviations) or 1.0)

    @cached_property
    def A(self) -> Operator:
        A, whitened = (
            self.measurement.A.weighted(self.weights * self.nuisances.factors),
            self._shared.whitened,
        )
        if not self.uncertainty.correlation:
            return A
        return replace(
            A, matvec=lambda f: whitened(A.matvec(f)), rmatvec=lambda b: A.rmatvec(whitened(b))
        )

    @cached_property
    def g(self) -> Floats:
        return self._shared.whitened(
            self.weights * (self.measurement.g - self.nuisances.added(0.0))
        )

    @cached_property
    def _shared(self) -> SharedNoise:
        used = (self.weights > 0).reshape(self.measurement.layout.bands, -1)
        return SharedNoise(used, self.uncertainty.correlation)

    @property
    def data_norm(self) -> float:
        return float(norm(self.weights * self.measurement.g)) or 1.0

    @property
    def noise_norm(self) -> float | None:
        """The norm of the weighted noise, if its level was stated."""
        if not self.uncertainty.is_known:
            return None
        return float(norm(self.weights * self.uncertainty.deviations)) * (
            not self.uncertainty.is_zero
        )

    @property
    def least_noise(self) -> float:
        """The deviation of one weighted reading, as far as it is stated or learnt."""
        trusted = self.weights > 0
        if self.uncertainty.level is None:
            return (self.noise_norm or 0.0) / float(np.sqrt(trusted.sum()))
        return float((self.weights * self.uncertainty.spread(trusted)).max())

    def of_dye(self, dye: int, others: Floats | float = 0.0) -> Self:
        """For one dye's image, beside the ratios of the `others`."""
        data = self.measurement
        if len(data.model.spectra) == 1:
            return self
        return replace(
            self,
            measurement=data.with_spectrum(data.model.spectra[dye]),
            nuisances=replace(self.nuisances, other_dyes=others),
        )

    def learnt(self, f: Floats, nuisances: Nuisances, image_part: Floats | None = None) -> Self:
        """With these nuisances, and with the noise and the outliers that the yield f leaves.

        `image_part` is A f, with that of any other dyes, if it is known already.
        """
        data, uncertainty, outlier = self.measurement, self.uncertainty, self.outlier
        image_part = data.A.matvec(f) if image_part is None else image_part
        predicted = image_part + nuisances.added(image_part)
        if data.adaptive:
            sampled = np.bincount(data.layout.sample, minlength=len(outlier)) > 0
            uncertainty = uncertainty.learnt(data.g, predicted, sampled & data.usable & ~outlier)
        if data.robust:
            spread = np.where(data.usable, uncertainty.tolerance(data.usable), np.inf)
            outlier = find_outliers(
                data.g, predicted, spread, uncertainty.absolute, data.layout.neighbours
            )
            erratic = erratic_optodes(outlier, data.usable, data.layout)
            outlier |= data.usable & readings_of(erratic, data.layout)
        return type(self)(data, uncertainty, nuisances, outlier).revised(f)

    def with_shared_noise(self, image_part: Floats) -> Self:
        """With the correlation between bands that the ratios A f leave."""
        data = self.measurement
        if data.layout.bands == 1:
            return self
        left = self.weights * (data.g - image_part - self.nuisances.added(image_part))
        correlation = band_correlation(left.reshape(data.layout.bands, -1), self._shared.used)
        return replace(self, uncertainty=replace(self.uncertainty, correlation=correlation))

    def revised(self, f: Floats) -> Self:
        """With the lifetime that suits the yield f."""
        data, nuisances = self.measurement.revised(f, self.weights, self.nuisances)
        if data is self.measurement:
            return self
        return replace(self, measurement=data, nuisances=nuisances)


def separate_terms(term: WeightedTerm, yields: Sequence[Floats]) -> list[WeightedTerm]:
    """For each dye, the term in which the others are fixed at these yields. Collective."""
    if len(yields) == 1:
        return [term]
    signals = np.array([term.of_dye(k).measurement.A.matvec(f) for k, f in enumerate(yields)])
    return [term.of_dye(k, np.delete(signals, k, 0).sum(axis=0)) for k in range(len(yields))]
