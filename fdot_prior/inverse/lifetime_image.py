"""The lifetime beside a finished image of the yield."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fdot_prior.arrays import Floats
from fdot_prior.backend.parallel import single_blas_thread
from fdot_prior.findings import Finding
from fdot_prior.inverse.data_term import WeightedTerm
from fdot_prior.inverse.decay import OneLifetime, TwoDyes
from fdot_prior.inverse.lifetime import PhaseProblem
from fdot_prior.inverse.modulated_data import ModulatedMeasurement

LAST_STEPS = 2
# The yield is sought again if the last fit of the lifetime would change this share of it.
YIELD_DRIFT = 0.08
# Under this share of the peak there is too little dye to tell its lifetime.
TOO_LITTLE = 0.05
# In radians: what the lifetimes may leave of the phases, alike in neighbours and in all.
SHARED_ANGLE, WHOLE_ANGLE = math.radians(2), math.radians(30)
# A lifetime of the other sign may leave this share of its own angle.
MIRRORED_FITS = 0.1
# A lifetime that is at its limit for this share of the dye is no true one.
AT_A_LIMIT = 0.3
# Dye that keeps under the first share of its modulation is lost beside dye over the second.
DAMPED, UNDAMPED, A_GOOD_PART = 0.35, 0.8, 0.15


@dataclass(frozen=True, eq=False)
class LifetimeImage:
    """Nodal arrays hold the entries that this rank owns.

    Attributes:
        problem: What is left of the phases.
        blanked: The lifetime in ns, and NaN where there is too little dye.
        again: If h does not suit this lifetime yet: the data for a better h.
    """

    h: Floats
    problem: PhaseProblem
    blanked: Floats
    again: WeightedTerm | None

    @classmethod
    def beside(cls, h: Floats, term: WeightedTerm) -> Self | None:
        """None for continuous light. Collective."""
        data = term.measurement
        if not isinstance(data, ModulatedMeasurement):
            return None
        nuisances, fit, peak = term.nuisances, data.fit, data.fit.model.domain.max(h)
        with single_blas_thread():
            if peak > 0:
                fit = data.beside(h, term.weights, nuisances, LAST_STEPS)
                if mirrored := fit.mirrored(h, term.weights):
                    # A wrong delay or a missing phase leads too, but fits no lifetime.
                    shared = PhaseProblem(mirrored, h, term.weights, nuisances).systematic
                    if shared < MIRRORED_FITS * fit.model.domain.mean(mirrored.s):
                        fit = mirrored.stepped(h, term.weights, nuisances, LAST_STEPS)
            problem = PhaseProblem(fit, fit.as_bright_as(data.fit, h), term.weights, nuisances)
        again = None
        if fit.drift(data.fit, h) > YIELD_DRIFT or fit.decay is not data.fit.decay:
            again = replace(data.at(fit, h, nuisances)[0], fitted_to=h).term()
        enough = h > TOO_LITTLE * max(peak, 0.0)
        return cls(h, problem, np.where(enough, fit.decay.lifetime(fit.s), np.nan), again)

    @property
    def dyes(self) -> tuple[Floats, Floats] | None:
        """The yield of each dye, if their lifetimes were given."""
        fit = self.problem.fit
        return (self.h * (1 - fit.s), self.h * fit.s) if isinstance(fit.decay, TwoDyes) else None

    def findings(self) -> Iterator[Finding]:
        """Collective."""
        fit, dye = self.problem.fit, np.where(np.isfinite(self.blanked), self.h, 0.0)
        domain = fit.model.domain
        if not (whole := domain.mean(dye)):
            return
        low, high = (domain.mean(dye * (fit.s == end)) / whole for end in (0, fit.decay.top))
        depth = np.abs(fit.response(0))
        faint, clear = (
            domain.mean(dye * part) / whole for part in (depth < DAMPED, depth > UNDAMPED)
        )
        if isinstance(fit.decay, OneLifetime) and fit.decay.sign < 0:
            yield Finding(
                "lifetime-sign",
                "doubtful",
                "The emission lags less than the light's travel alone would, which no dye does. "
                "NIRFAST simulates lifetimes with that sign, and they were read so. If these are "
                "measurements, the instrument delays the excitation more, and no lifetime holds",
            )
        elif self.dyes is None and max(low, high) > AT_A_LIMIT:
            cause = (
                "The emission lags no more than the light's travel explains. Check the phases, and "
                "that the instrument delays both wavelengths alike"
                if low > high
                else "The dye hardly follows the modulation. Check the phases and the frequency"
            )
            yield Finding("lifetime-limit", "doubtful", f"No lifetime fits. {cause}")
        elif self.again is not None or (self.dyes is None and min(faint, clear) > A_GOOD_PART):
            yield Finding(
                "long-lifetime",
                "doubtful",
                "A long lifetime dims part of the dye, so its yield and its lifetime are hard to "
                "tell apart. Add a lower frequency",
            )
        elif self.problem.systematic > SHARED_ANGLE or self.problem.misfit > WHOLE_ANGLE:
            suspect = "data.lifetimes" if self.dyes else "the optics"
            yield Finding(
                "poor-phase-fit",
                "doubtful",
                f"The lifetimes leave {math.degrees(self.problem.misfit):.1f} degrees of the "
                f"phases unexplained. Check {suspect}, data.frequency and the phases' columns",
            )
