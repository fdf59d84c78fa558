"""The one record of noise. Each ratio's variance is the sum of these:

(relative noise x ratio)^2 + floor^2 + (dark noise / excitation)^2 + a stated sigma^2
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from fdot_prior.arrays import Bools, Floats
from fdot_prior.instrument.noise import noise_levels, robust_deviation

# Ratios span a dozen decades, and no model is right to 1 % in the faint ones. So the floor is a
# share of the brightest readings' error: this one until it is learnt, and then at least that one.
FIRST_FLOOR, LEAST_FLOOR = 0.25, 0.005
# The noise that scales the weights when none is stated. It matters only for the units of tau.
NOMINAL_NOISE = 0.01
# No mesh gives a ratio more closely than this.
LEAST_NOISE = 0.005
# Noise is learnt from this many readings: an image can fit fewer exactly, noise and all.
ENOUGH_TO_LEARN = 200
# Dark noise is estimated from this many negative emissions.
FEWEST_NEGATIVE = 5


@dataclass(frozen=True)
class DarkNoise:
    """The standard deviation of a reading without light, and whether the user stated it."""

    level: float = 0.0
    stated: bool = False

    @classmethod
    def of(cls, stated: float | None, estimate: float) -> Self:
        return cls(estimate) if stated is None else cls(stated, True)


def noise_of_negatives(emission: Floats) -> float:
    """Light is never negative, so readings that are show the dark noise."""
    below = emission[emission < 0]
    return robust_deviation(below) if len(below) >= FEWEST_NEGATIVE else 0.0


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """
    Attributes:
        size: What relative noise is relative to.
        noise: The relative standard deviation of every ratio, if it is stated.
        sigma: The standard deviation of each, if it is stated.
        dimness: 1 / excitation, or zero where that is not known.
        in_excitation, in_emission: The dark noise.
        found_noise, floor: As learnt.
        level: `size` as last predicted, once anything is learnt.
        correlation: Of one channel's noise between bands, as learnt.
    """

    size: Floats
    noise: float | None
    sigma: Floats | None
    dimness: Floats
    in_excitation: DarkNoise
    in_emission: DarkNoise
    least_floor: float = LEAST_FLOOR
    found_noise: float = NOMINAL_NOISE
    floor: float = 0.0
    level: Floats | None = None
    correlation: float = 0.0

    @property
    def is_known(self) -> bool:
        return self.noise is not None or self.sigma is not None

    @property
    def is_zero(self) -> bool:
        return self.noise == 0 and self.sigma is None and not self.absolute.any()

    @cached_property
    def absolute(self) -> Floats:
        """The part of each deviation that does not grow with the ratio."""
        level = self.size if self.level is None else self.level
        dark = self.dimness * np.hypot(self.in_emission.level, level * self.in_excitation.level)
        return dark if self.sigma is None else np.hypot(dark, self.sigma)

    @cached_property
    def deviations(self) -> Floats:
        """Of the noise alone. Without a stated level, they are scaled to the nominal one."""
        if self.noise or self.sigma is not None:
            return np.hypot(self.absolute, (self.noise or 0.0) * self.size)
        return NOMINAL_NOISE * np.hypot(self.absolute / self.found_noise, self.size)

    def spread(self, trusted: Bools) -> Floats:
        """Each reading's error, the model's included."""
        if self.level is None:
            return self.tolerance(trusted)
        relative = max(self.found_noise, self.noise or 0.0)
        floor = max(self.floor, self.least_floor * relative * self._brightest(self.level, trusted))
        return np.hypot(np.hypot(self.absolute, floor), relative * self.level)

    def tolerance(self, trusted: Bools) -> Floats:
        """In proportion to each reading's error, while nothing is known of the model's."""
        return np.hypot(self.deviations, FIRST_FLOOR * self._brightest(self.deviations, trusted))

    def _brightest(self, values: Floats, trusted: Bools) -> float:
        clear = np.where(trusted, self.size - 3 * self.absolute, -np.inf)
        count = max(int(trusted.sum()) // 100, 1)
        return float(np.median(values[np.argpartition(clear, -count)[-count:]])) or 1.0

    def learnt(self, g: Floats, predicted: Floats, trusted: Bools) -> Self:
        """With the noise that the residual shows. Stated levels of dark noise stay as they are."""
        residual = (g - predicted)[trusted]
        too_few = len(residual) < ENOUGH_TO_LEARN
        if self.sigma is not None or too_few or not predicted[trusted].any():
            return self
        level = np.abs(predicted + (self.size - np.abs(g)).clip(min=0))
        kinds, own = (self.in_emission, self.in_excitation), level[trusted]
        dimness = self.dimness[trusted]
        shapes = np.array([own + 1e-9 * own.max(), np.ones(len(own)), dimness, own * dimness])
        shapes[1] *= bool(np.ptp(dimness) or not dimness.any())  # Or it is the dark noise again.
        known = np.linalg.norm([[kind.level * kind.stated] for kind in kinds] * shapes[2:], axis=0)
        shapes[2:] *= [[not kind.stated] for kind in kinds]
        relative, floor, *dark = noise_levels(residual, shapes, known).tolist()
        emission, excitation = (
            kind if kind.stated else DarkNoise(found)
            for kind, found in zip(kinds, dark, strict=True)
        )
        return replace(
            self,
            in_emission=emission,
            in_excitation=excitation,
            found_noise=max(relative, LEAST_NOISE),
            floor=floor,
            level=level,
        )
