"""How much each reading counts, and how closely the readings deserve to be fitted."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import final

import numpy as np
from scipy.linalg import norm

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.instrument.outliers import Neighbours, find_outliers
from fdot_prior.solver.inner import DataTerm
from fdot_prior.solver.operator import Operator

# Ratios span a dozen decades, and no model is right to 1 % in the faint ones. So no reading's
# error is taken to be less than this share of the error of the brightest.
FAINT = 0.25
# The noise that scales the weights when none is stated. It matters only for the units of tau.
NOMINAL_NOISE = 0.01
# With fewer readings than this, a few dozen iterations fit any noise, and the misfit has no floor.
ENOUGH_TO_ESTIMATE = 200
# The share of the misfit that an iteration must remove to be worth taking: at least, at most, and
# the extra that is asked of it where the residual is all model error.
LEAST_GAIN, MOST_GAIN, MODEL_ERROR_GAIN = 0.007, 0.05, 0.05
# A Krylov direction adapts to the data, so it counts as more than one parameter.
PARAMETERS_PER_ITERATION = 3
# Misfit above the measured sigma may be model error or further noise, so it counts half.
EXCESS_WEIGHT = 0.5
# Readings enough to tell whether a residual is noise.
SAMPLE = 10_000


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
        return WeightedTerm(
            self.A.weighted(weights),
            g,
            noise_norm,
            self._min_gain(g, g if predicted is None else g - weights * predicted, level),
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

    def _min_gain(self, g: Floats, residual: Floats, noise_norm: float) -> float | None:
        """The price of an iteration: what it would gain by fitting only errors.

        Against noise that is the price of the Bayesian information criterion. Model error is
        easier to fit, and is told from noise by being alike in neighbouring readings, or by
        exceeding a measured `sigma`. (A typed `noise` is too often a guess.).
        """
        if not self.adaptive:
            return None
        if self.usable.sum() < ENOUGH_TO_ESTIMATE or not residual.any():
            return LEAST_GAIN
        squares = (g / (np.abs(g).max() or 1.0)) ** 2
        effective_count = squares.sum() ** 2 / (squares @ squares)
        criterion = PARAMETERS_PER_ITERATION * math.log(effective_count + 1) / (2 * effective_count)
        against_noise = max(criterion, LEAST_GAIN)
        sample, nearby = self._sampled_neighbours
        own, around = residual[sample], residual[nearby].mean(axis=1)
        correlation = max(float(own @ around / (norm(own) * norm(around) or 1.0)), 0.0)
        excess = 0.0 if self.sigma is None else 1 - (noise_norm / norm(residual)) ** 2
        model_share = max(correlation**2, EXCESS_WEIGHT * excess)
        return float(min(against_noise + MODEL_ERROR_GAIN * model_share, MOST_GAIN))

    @cached_property
    def _sampled_neighbours(self) -> tuple[Ints, Ints]:
        usable = np.flatnonzero(self.usable)
        sample = usable[:: math.ceil(len(usable) / SAMPLE)]
        return sample, self.neighbours(sample)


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
