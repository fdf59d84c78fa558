"""How much each reading counts."""

from dataclasses import dataclass
from typing import final

import numpy as np
from scipy.linalg import norm

from fdot_prior.arrays import Bools, Floats
from fdot_prior.solver.inner import DataTerm
from fdot_prior.solver.operator import Operator
from fdot_prior.solver.outliers import Neighbours, find_outliers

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
        usable: The readings that the model can predict at all.
        uniform: Give all readings one weight, as the paper does.
        neighbours: None if outliers are not to be sought.
    """

    A: Operator
    g: Floats
    noise: float | None
    sigma: Floats | None
    usable: Bools
    uniform: bool
    neighbours: Neighbours | None

    @property
    def noise_is_known(self) -> bool:
        return self.noise is not None or self.sigma is not None

    def term(self, outlier: Bools) -> "WeightedTerm":
        """The data term without these readings, scaled so that its noise has unit mean square."""
        trusted = self.usable & ~outlier
        deviations = self.deviations(self.g)
        spread = np.ones(len(self.g)) if self.uniform else self.spread(self.g, trusted)
        weights = trusted / spread
        weights *= np.sqrt(trusted.sum()) / (norm(weights * deviations) or 1.0)
        noise_norm = None
        if self.noise_is_known:
            exact = self.noise == 0 and self.sigma is None
            noise_norm = 0.0 if exact else float(norm(weights * deviations))
        A = self.A.weighted(weights)
        return WeightedTerm(A, weights * self.g, noise_norm, self, weights, outlier)

    def deviations(self, readings: Floats) -> Floats:
        if self.sigma is None:
            return (self.noise or NOMINAL_NOISE) * np.abs(readings)
        return np.hypot(self.sigma, (self.noise or 0.0) * readings)

    def spread(self, readings: Floats, trusted: Bools) -> Floats:
        """Each reading's deviation, with the floor that stands for model error."""
        deviations = self.deviations(readings)
        clear = np.abs(readings) - (0.0 if self.sigma is None else 3 * self.sigma)
        count = max(int(trusted.sum()) // 100, 1)
        brightest = np.argpartition(np.where(trusted, clear, -np.inf), -count)[-count:]
        return np.hypot(deviations, FAINT * np.median(deviations[brightest]) or 1.0)


@final
@dataclass(frozen=True, eq=False)
class WeightedTerm(DataTerm):
    """|W (g - Af)|, which learns from each outer iterate which readings to leave out."""

    measurement: Measurement
    weights: Floats
    outlier: Bools

    def revised(self, f: Floats) -> "WeightedTerm":
        data = self.measurement
        if data.neighbours is None:
            return self
        predicted = data.A.matvec(f)
        spread = np.where(data.usable, data.spread(predicted, data.usable), np.inf)
        outlier = find_outliers(data.g, predicted, spread, data.neighbours)
        return self if np.array_equal(outlier, self.outlier) else data.term(outlier)

    @property
    def effective_count(self) -> float:
        """How many equally noisy readings would hold as much information as these."""
        squares = (self.g / (np.abs(self.g).max() or 1.0)) ** 2
        return float(squares.sum() ** 2 / (squares @ squares)) if squares.any() else 1.0
