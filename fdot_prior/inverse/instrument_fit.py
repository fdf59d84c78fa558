"""What a reconstruction learnt of the instrument."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.instrument.faulty_optodes import readings_of
from fdot_prior.inverse.estimate import Estimate

# A gain is odd if it is this many times the others' spread from 1, and off by this factor.
ODD_SPREADS, ODD_FACTOR = 5.0, 1.3
# With this share of its readings outliers, the optode itself is at fault.
ERRATIC = 1 / 3


@dataclass(frozen=True, eq=False)
class InstrumentFit:
    """
    Attributes:
        fitted: Which of "bleed_through", "gains" and "dark" were fitted and found to be there.
        bleed_through: The filter's leak, as a ratio; known and fitted together. Of several
            bands, the highest.
        leaks: That of each band.
        gains: For each role, such as "detector": each optode's gain at the emission over that at
            the excitation. Their mean is held at 1.
        gain_spread: Their typical difference from 1.
        dark: The fitted offset of the emission readings.
        dark_noise: Of the "excitation" and the "emission", stated or estimated.
        added: What all of this adds to each ratio.
        odd_gains, erratic: The optodes that stand apart, by name.
        of_faulty_optodes: The readings of the erratic ones.
    """

    fitted: tuple[str, ...]
    bleed_through: float
    leaks: Floats
    gains: dict[str, Floats]
    gain_spread: float
    dark: float
    dark_noise: dict[str, float]
    added: Floats
    odd_gains: dict[str, float]
    erratic: list[str]
    of_faulty_optodes: Bools

    @classmethod
    def of(cls, estimate: Estimate, signal: Floats) -> Self:
        """`signal` is A f."""
        layout, nuisances, outlier = (
            estimate.data.layout,
            estimate.nuisances,
            estimate.noise.outlier,
        )
        values = {name: own for name, own in nuisances.coefficients.items() if own.any()}
        spread = float(estimate.spreads["gains"].min()) if "gains" in values else 0.0
        gains, odd, erratic = dict[str, Floats](), dict[str, float](), list[Ints]()
        for group, logs in zip(
            layout.groups, layout.by_group(values.get("gains", np.zeros(0))), strict=True
        ):
            gains |= {group.role: np.exp(logs)} if len(logs) else {}
            apart = np.abs(logs) > max(ODD_SPREADS * spread, np.log(ODD_FACTOR))
            odd |= {
                group.named([k]): float(np.exp(logs[k])) for k in np.flatnonzero(apart).tolist()
            }
            wild, count = (
                np.bincount(group.of_reading, w, len(group.ids))
                for w in (outlier, estimate.noise.used)
            )
            erratic.append(np.flatnonzero(wild > ERRATIC * count + 3))
        leaks = nuisances.known_leak.reshape(layout.bands, -1)[:, 0] + values.get(
            "bleed_through", 0.0
        )
        return cls(
            tuple(name for name in ("bleed_through", "gains", "dark") if name in values),
            float(leaks.max()),
            leaks,
            gains,
            spread,
            float(np.max(values.get("dark", 0.0))),
            {name: estimate.noise.levels.get(name, 0.0) for name in ("excitation", "emission")},
            nuisances.predicted(signal) - signal,
            odd,
            [
                g.named([k])
                for g, own in zip(layout.groups, erratic, strict=True)
                for k in own.tolist()
            ],
            readings_of(erratic, layout),
        )
