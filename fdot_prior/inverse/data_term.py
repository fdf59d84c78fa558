"""How much each reading counts, and how closely the readings deserve to be fitted."""

from dataclasses import dataclass
from functools import cached_property
from typing import final

import numpy as np
from scipy.linalg import norm

from fdot_prior.arrays import Bools, Floats
from fdot_prior.instrument.outliers import Neighbours, find_outliers
from fdot_prior.inverse.price import Price
from fdot_prior.solver.inner import DataTerm
from fdot_prior.solver.operator import Operator

# Ratios span a dozen decades, and no model is right to 1 % in the faint ones. So no reading's
# error is taken to be less than this share of the error of the brightest.
FAINT = 0.25
# The noise that scales the weights when none is stated. It matters only for the units of tau.
NOMINAL_NOISE = 0.01


@dataclass(frozen=True, eq=False)
class Measurement:
    """Readings, and all that is known of their errors.

    Attributes:
        noise: The relative standard deviation of every reading.
        sigma: The standard deviation of each reading. With `noise`, the variances add.
        usable: The readings that are present, and that the model can predict.
        adaptive: False keeps to the paper: one weight for all, and no stop but the discrepancy.
        robust: Whether outliers are sought.
    """

    A: Operator
    g: Floats
    noise: float | None
    sigma: Floats | None
    usable: Bools
    neighbours: Neighbours
    adaptive: bool
    robust: bool

    @property
    def noise_is_known(self) -> bool:
        return self.noise is not None or self.sigma is not None

    def term(self, predicted: Floats | None = None) -> "WeightedTerm":
        """The data term in the light of the last fit, scaled to a noise of unit mean square."""
        outlier = np.zeros(len(self.g), dtype=bool)
        if self.robust and predicted is not None:
            spread = np.where(self.usable, self._spread(predicted, self.usable), np.inf)
            outlier = find_outliers(self.g, predicted, spread, self.neighbours)
        trusted = self.usable & ~outlier
        uniform = not self.adaptive and self.sigma is None
        weights = trusted / (np.ones(len(self.g)) if uniform else self._spread(self.g, trusted))
        deviations = self._deviations(self.g)
        weights *= np.sqrt(trusted.sum()) / (norm(weights * deviations) or 1.0)
        g = weights * self.g
        exact = self.noise == 0 and self.sigma is None
        level = 0.0 if exact else float(norm(weights * deviations))
        noise_norm = level if self.noise_is_known else None
        residual = g if predicted is None else g - weights * predicted
        measured = None if self.sigma is None else level
        return WeightedTerm(
            self.A.weighted(weights),
            g,
            noise_norm,
            self._price.min_gain(g, residual, measured) if self.adaptive else None,
            measurement=self,
            weights=weights,
            outlier=outlier,
        )

    def _deviations(self, readings: Floats) -> Floats:
        if self.sigma is None:
            return (self.noise or NOMINAL_NOISE) * np.abs(readings)
        return np.hypot(self.sigma, (self.noise or 0.0) * readings)

    def _spread(self, readings: Floats, trusted: Bools) -> Floats:
        """Each reading's deviation, with the floor that stands for model error."""
        deviations = self._deviations(readings)
        clear = np.abs(readings) - (0.0 if self.sigma is None else 3 * self.sigma)
        count = max(int(trusted.sum()) // 100, 1)
        brightest = np.argpartition(np.where(trusted, clear, -np.inf), -count)[-count:]
        return np.hypot(deviations, FAINT * np.median(deviations[brightest]) or 1.0)

    @cached_property
    def _price(self) -> Price:
        return Price(self.usable, self.neighbours)


@final
@dataclass(frozen=True, eq=False, kw_only=True)
class WeightedTerm(DataTerm):
    """|W (g - Af)|, which learns from each outer iterate what to leave out, and when to stop."""

    measurement: Measurement
    weights: Floats
    outlier: Bools

    def revised(self, f: Floats) -> "WeightedTerm":
        data = self.measurement
        return data.term(data.A.matvec(f)) if data.adaptive or data.robust else self
