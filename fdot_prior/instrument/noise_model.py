"""The noise of the ratios. Each variance is the square of a stated `sigma`, plus those of:

relative noise     level x ratio
a floor            level, for the model's error in the faintest ratios
dark noise         level / excitation, and level x ratio / excitation for the excitation's own
shot noise         level x (ratio / excitation)^(1/2), and level x ratio / excitation^(1/2)
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import norm
from scipy.sparse import csr_array, diags_array, eye_array, kron

from fdot_prior.arrays import Bools, Floats
from fdot_prior.instrument.data import Data, Status
from fdot_prior.instrument.inspection import Inspection
from fdot_prior.instrument.noise import noise_levels, robust_deviation, robust_weights

# Each kind's standard deviation goes with these powers of the ratio and of 1 / excitation.
POWERS = {
    "relative": (1, 0),
    "floor": (0, 0),
    "emission": (0, 1),
    "excitation": (1, 1),
    "emission shot": (0.5, 0.5),
    "excitation shot": (1, 0.5),
}
# Ratios span a dozen decades, and no model is right to 1 % in the faint ones. Until the floor is
# learnt, it is this share of the brightest readings' error, and then at least that share of them.
FIRST_FLOOR, LEAST_FLOOR = 0.25, 5e-5
# The relative noise that scales the weights when none is stated. It sets the unit of tau.
NOMINAL_NOISE = 0.01
# No mesh gives a ratio more closely than this.
LEAST_NOISE = 0.005
# Noise is learnt from this many readings: an image can fit fewer exactly, noise and all.
ENOUGH_TO_LEARN = 200
# No model has the difference of two bands right more closely than this correlation would ask.
HIGHEST_CORRELATION = 0.95
# A reading that keeps less than this share of its weight is listed as an outlier.
OUTLYING = 1 / 3


@dataclass(frozen=True, eq=False)
class Noise:
    """
    Attributes:
        used: The readings that count.
        size: The measured ratios' size, before anything was subtracted.
        reciprocal: 1 / excitation, or zero where that is not known.
        sigma: The stated standard deviation of each ratio.
        uniform: The paper's method gives each reading the same weight, unless `sigma` is stated.
        stated: The stated levels, by kind. Only the relative noise may be found to be higher.
        levels: Those in use, by kind.
        expected: `size` as it is predicted, once anything is learnt.
        robust: A factor on each weight, which is small for an outlier.
        correlation: Of one channel's noise between bands, such as that of their excitation.
        least_floor: As a share of the brightest readings.
    """

    used: Bools
    size: Floats
    reciprocal: Floats
    sigma: Floats | None
    uniform: bool
    stated: Mapping[str, float]
    levels: Mapping[str, float] = field(default_factory=dict)
    expected: Floats | None = None
    robust: Floats | float = 1.0
    correlation: float = 0.0
    least_floor: float = LEAST_FLOOR

    @classmethod
    def of(
        cls,
        data: Data,
        found: Inspection,
        relative: float | None,
        reciprocal: Floats,
        adaptive: bool,
    ) -> Self:
        """Return what is stated, and the dark noise that the readings show without an image."""
        frame, used = found.frame, data.has(Status.USED)
        stated = {name: frame.settings.noise_at(name) for name in ("excitation", "emission")}
        given = {
            k: level for k, level in (stated | {"relative": relative}).items() if level is not None
        }
        sigma, levels = None if data.sigma is None else np.where(used, data.sigma, 1.0), given
        if sigma is None:
            # Light is never negative, so emissions that are show the dark noise.
            leak = np.broadcast_to(data.bleed_through, frame.layout.bands)[frame.layout.band]
            below = (data.values + leak < 0) & (reciprocal > 0) & (frame.blank is None)
            emission = robust_deviation(data.size[below] / reciprocal[below]) * (below.sum() > 3)
            excitation = found.agreement.loose.dark_noise if found.agreement else 0.0
            levels = {"excitation": excitation, "emission": emission} | given
        size = np.where(used, data.size, 0.0)
        return cls(used, size, reciprocal, sigma, not adaptive and sigma is None, given, levels)

    @property
    def is_known(self) -> bool:
        return "relative" in self.stated or self.sigma is not None

    def _deviations(self, levels: Mapping[str, float], size: Floats) -> Floats:
        total = np.zeros(len(size)) if self.sigma is None else self.sigma
        for kind, level in levels.items():
            total = np.hypot(total, level * self._shape(kind, size)) if level else total
        return total

    def _shape(self, kind: str, size: Floats) -> Floats:
        return size ** POWERS[kind][0] * self.reciprocal ** POWERS[kind][1]

    @cached_property
    def absolute(self) -> Floats:
        """The part of each standard deviation that is neither relative noise nor the floor."""
        levels = {kind: level for kind, level in self.levels.items() if POWERS[kind][1]}
        return self._deviations(levels, self.size if self.expected is None else self.expected)

    @cached_property
    def nominal(self) -> Floats:
        """The standard deviations without the floor, at the stated or the nominal noise."""
        if self.stated.get("relative") or self.sigma is not None:
            return np.hypot(self.absolute, self.stated.get("relative", 0.0) * self.size)
        found = self.levels.get("relative") or NOMINAL_NOISE
        return NOMINAL_NOISE * np.hypot(self.absolute / found, self.size)

    @cached_property
    def cautious(self) -> Floats:
        """The standard deviations while nothing is known of the model's error."""
        return np.hypot(self.nominal, FIRST_FLOOR * self._brightest(self.nominal))

    @cached_property
    def deviations(self) -> Floats:
        """The standard deviation of each reading, as far as it is known."""
        if self.expected is not None:
            return self._deviations(self.levels, self.expected)
        return self.cautious if self.sigma is None else self.nominal

    @cached_property
    def weights(self) -> Floats:
        """1 / `deviations`, and zero for a reading that is not used."""
        return self.used / np.where(self.used, self.deviations, 1.0)

    @property
    def outlier(self) -> Bools:
        return self.used & (self.robust < OUTLYING)

    @cached_property
    def scaled_weights(self) -> Floats:
        """Weights without the outliers, under which `nominal` has unit mean square."""
        stated = self.weights if self.sigma is None else self.used / self.nominal
        weights = (self.used if self.uniform else stated) * ~self.outlier
        return weights * np.sqrt(np.count_nonzero(weights)) / (norm(weights * self.nominal) or 1.0)

    @property
    def scaled_norm(self) -> float | None:
        """The norm of the noise under `scaled_weights`, if its level was stated."""
        is_zero = not (self.stated.get("relative") or self.absolute.any())
        return (
            math.sqrt(np.count_nonzero(self.scaled_weights)) * (not is_zero)
            if self.is_known
            else None
        )

    @property
    def scale_range(self) -> tuple[float, float]:
        """The range of a common factor on `deviations` that the evidence may choose."""
        is_given = self.is_known and self.used.sum() < ENOUGH_TO_LEARN
        least = 1.0 if self.is_known or self.expected is not None else LEAST_NOISE / NOMINAL_NOISE
        return least, 1.0 if is_given else math.inf

    @property
    def _least(self) -> dict[str, float]:
        relative = max(self.stated.get("relative", 0.0), LEAST_NOISE * (self.sigma is None))
        return {**self.stated, "relative": relative}

    def _brightest(self, values: Floats) -> float:
        clear = np.where(self.used, self.size - 3 * self.absolute, -np.inf)
        count = max(int(self.used.sum()) // 100, 1)
        return float(np.median(values[np.argpartition(clear, -count)[-count:]])) or 1.0

    def learnt(self, residual: Floats, expected: Floats, sample: Bools) -> Self:
        """Return the noise with the most likely levels for the `sample` of this residual."""
        sample, least = sample & self.used, self._least
        if sample.sum() < ENOUGH_TO_LEARN or not expected[sample].any():
            return self
        least["floor"] = self.least_floor * self._brightest(expected)
        expected = expected + np.finfo(float).eps * least["floor"]
        # With one excitation for all readings, only the kinds that depend on it are needed.
        kinds = [kind for kind in POWERS if kind == "relative" or kind not in self.stated]
        if self.reciprocal.any() and not np.ptp(self.reciprocal[self.used]):
            kinds = [kind for kind in kinds if kind != "floor" and "excitation" not in kind]
        shapes = np.array([self._shape(kind, expected)[sample] for kind in kinds])
        found = noise_levels(residual[sample], shapes, self._deviations(least, expected)[sample])
        levels = least | {
            kind: math.hypot(least.get(kind, 0.0), level)
            for kind, level in zip(kinds, found.tolist(), strict=True)
        }
        return replace(self, levels=levels, expected=expected)

    def with_outliers(self, residual: Floats) -> Self:
        return replace(self, robust=robust_weights(self.weights * residual))

    def with_correlation(self, residual: Floats, bands: int) -> Self:
        """Return the noise with the correlation between bands that this residual shows."""
        z = (self.weights * self.robust * residual).reshape(bands, -1)
        squares, counts = (z**2).sum(axis=0), self.used.reshape(bands, -1).sum(axis=0)
        shared = (z.sum(axis=0) ** 2 - squares).sum() / (squares @ (counts - 1) or np.inf)
        return replace(self, correlation=float(np.clip(shared, 0, HIGHEST_CORRELATION)))


def decorrelation(used: Bools, rho: float) -> csr_array:
    """Return ((1 - rho) I + rho 1 1')^(-1/2) for each channel. `used` is (bands, channels)."""
    bands, counts = len(used), used.sum(axis=0)
    kept = np.sqrt((1 - rho) / (1 + (counts - 1) * rho))
    means = kron(np.ones((bands, bands)), diags_array((1 - kept) / counts.clip(min=1)))
    chosen = diags_array(1.0 * used.ravel())
    return csr_array(chosen @ (eye_array(used.size) - means) @ chosen / math.sqrt(1 - rho))
