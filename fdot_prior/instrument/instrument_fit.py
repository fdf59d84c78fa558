"""What a reconstruction learnt of the instrument."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fdot_prior.arrays import Bools, Floats
from fdot_prior.instrument.faulty_optodes import readings_of
from fdot_prior.instrument.nuisances import Nuisances
from fdot_prior.instrument.outliers import erratic_optodes
from fdot_prior.instrument.uncertainty import Uncertainty

# A gain is odd if it is this many times the others' spread from 1, and off by this factor.
ODD_SPREADS, ODD_FACTOR = 5.0, 1.3


@dataclass(frozen=True, eq=False)
class InstrumentFit:
    """
    Attributes:
        fitted: Which of "bleed_through", "gains" and "dark" were fitted.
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
    def of(
        cls,
        nuisances: Nuisances,
        image_part: Floats,
        uncertainty: Uncertainty,
        outlier: Bools,
        usable: Bools,
    ) -> Self:
        layout, values = nuisances.layout, nuisances.values
        has = {
            "bleed_through": "bleed_through" in nuisances.kinds,
            "gains": "gains" in values,
            "dark": "dark" in values,
        }
        spread = nuisances.spreads.get("gains", 0.0)
        gains = {}
        odd: dict[str, float] = {}
        for group, own in zip(
            layout.groups, layout.by_group(1 + values.get("gains", np.zeros(0))), strict=True
        ):
            if len(own):
                gains[group.role] = own
            apart = (np.abs(own - 1) > ODD_SPREADS * spread) & (
                (own > ODD_FACTOR) | (own < 1 / ODD_FACTOR)
            )
            odd |= {
                group.named([part]): max(own[part], 0.0) for part in np.flatnonzero(apart).tolist()
            }
        erratic = erratic_optodes(outlier, usable, layout)
        leaks = nuisances.known_leak + nuisances.by_band("bleed_through")
        return cls(
            tuple(name for name, fitted in has.items() if fitted),
            float(leaks.max()),
            leaks,
            gains,
            spread,
            float(nuisances.by_band("dark").max()),
            {
                "excitation": uncertainty.in_excitation.level,
                "emission": uncertainty.in_emission.level,
            },
            nuisances.added(image_part),
            odd,
            [
                g.named([part])
                for g, parts in zip(layout.groups, erratic, strict=True)
                for part in parts.tolist()
            ],
            readings_of(erratic, layout),
        )
