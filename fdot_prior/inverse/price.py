"""How closely the readings deserve to be fitted."""

import math

import numpy as np
from scipy.linalg import norm

from fdot_prior.arrays import Bools, Floats
from fdot_prior.instrument.outliers import Neighbours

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
# The share of the noise in one reading, and of all model error, that R must hold off.
OF_NOISE, OF_MODEL_ERROR = 0.3, 0.04
# A misfit up to this share of the data may be the mesh's error, however random it looks.
MESH_ERROR = 0.01
# An image can fit a little noise under each optode: of m readings' noise, at most this many times
# the root of m.
BY_CHANCE = 4


class Price:
    """The price of an iteration: what it would gain by fitting only errors."""

    def __init__(self, usable: Bools, neighbours: Neighbours) -> None:
        readings = np.flatnonzero(usable)
        self._enough = len(readings) >= ENOUGH_TO_ESTIMATE
        self._sample = readings[:: math.ceil(len(readings) / SAMPLE)]
        self._nearby = neighbours(self._sample) if self._enough else None

    def min_gain(self, g: Floats, residual: Floats, measured_noise: float | None) -> float:
        """Against noise that is the price of the Bayesian information criterion.

        Model error is easier to fit, and is told from noise by being alike in neighbouring
        readings, or by exceeding a measured `sigma`. (A typed `noise` is too often a guess.)
        """
        if not self._enough or not residual.any():
            return LEAST_GAIN
        effective_count = _effective_count(g)
        criterion = PARAMETERS_PER_ITERATION * math.log(effective_count + 1) / (2 * effective_count)
        against_noise = max(criterion, LEAST_GAIN)
        own, around = residual[self._sample], residual[self._nearby].mean(axis=1)
        correlation = max(float(own @ around / (norm(own) * norm(around) or 1.0)), 0.0)
        excess = 0.0 if measured_noise is None else 1 - (measured_noise / norm(residual)) ** 2
        model_share = max(correlation**2, EXCESS_WEIGHT * excess)
        return float(min(against_noise + MODEL_ERROR_GAIN * model_share, MOST_GAIN))

    def error_in_one_pattern(self, g: Floats, residual: Floats) -> float:
        """How much of `residual` may look like any one pattern of readings.

        Noise spreads evenly over all patterns. Model error does not, and is told from noise by
        being alike in neighbouring readings.
        """
        misfit = float(norm(residual))
        noise = OF_NOISE * misfit / math.sqrt(_effective_count(g))
        if self._nearby is None:
            return noise
        own, around = residual[self._sample], residual[self._nearby].mean(axis=1)
        shared = misfit * math.sqrt(max(float(own @ around), 0.0) / (own @ own or 1.0))
        return math.hypot(
            noise, OF_MODEL_ERROR * max(shared, min(misfit, MESH_ERROR * float(norm(g))))
        )

    def is_significant(self, without: Floats, residual: Floats) -> bool:
        """Whether a part of the image, `without` which more is left, explains more than noise."""
        by_chance = min(BY_CHANCE / math.sqrt(3 * _effective_count(residual)), 1.0)
        return bool(norm(without) > norm(residual) * math.sqrt(1 + by_chance))


def _effective_count(values: Floats) -> float:
    """How many readings matter. Gaussian noise of one size in all of them gives a third."""
    squares = (values / (np.abs(values).max() or 1.0)) ** 2
    return float(squares.sum() ** 2 / (squares @ squares)) if squares.any() else 1.0
