"""The amplitudes and phases of modulated light."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fdot_prior.arrays import Floats, Phasors


@dataclass(frozen=True, eq=False)
class Modulation:
    """What a frame holds beyond its amplitudes at the first frequency.

    Attributes:
        frequencies: In MHz, rising. The first is zero for histograms of arrival times.
        amplitudes: (2, frequencies, channels): of the excitation and of the emission. If only
            their ratio is known, the excitation's are 1.
        lags: The same for the phases, in degrees.
        in_degrees: Whether that unit is certain.
    """

    frequencies: Floats
    amplitudes: Floats
    lags: Floats
    in_degrees: bool = False

    @classmethod
    def of(cls, frequencies: Floats, excitation: Phasors, emission: Phasors) -> Self:
        light = np.array([excitation, emission])
        return cls(frequencies, np.abs(light), -np.angle(light, deg=True), in_degrees=True)

    @property
    def lowest(self) -> int:
        """The row of the lowest frequency that has phases."""
        return int(self.frequencies[0] == 0)

    @property
    def ratios(self) -> Phasors:
        excitation, emission = self.amplitudes
        return emission / np.where(excitation > 0, excitation, np.nan) * self.turns

    @property
    def turns(self) -> Phasors:
        """The ratios, scaled to a size of 1."""
        return np.exp(1j * np.radians(self.lags[0] - self.lags[1]))

    def by_channel(self, rearrange: Callable[[Floats], Floats]) -> Self:
        amplitudes, lags = (
            np.apply_along_axis(rearrange, 2, values) for values in (self.amplitudes, self.lags)
        )
        return replace(self, amplitudes=amplitudes, lags=lags)
