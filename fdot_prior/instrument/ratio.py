"""The normalised Born ratio (5.6): emission over excitation, with all that is known taken off."""

from dataclasses import dataclass

import numpy as np

from fdot_prior.arrays import Floats
from fdot_prior.errors import InputError
from fdot_prior.instrument.corrections import Corrections
from fdot_prior.instrument.readings import Readings
from fdot_prior.instrument.settings import InstrumentSettings

NO_CORRECTIONS = Corrections(InstrumentSettings(), ())


@dataclass(frozen=True, eq=False)
class Ratios:
    """One entry for each reading; NaN where there is no ratio.

    Attributes:
        sigma: The standard deviation of each, where that is known.
        excitation: Above the dark level.
        size: What relative noise is relative to: the ratio before anything was subtracted.
        bleed_through: The known leak that was subtracted.
    """

    values: Floats
    sigma: Floats | None
    excitation: Floats | None
    size: Floats
    bleed_through: float


def born_ratios(
    readings: Readings, known: Corrections = NO_CORRECTIONS, blank: Readings | None = None
) -> Ratios:
    """`blank` is a measurement without dye, on the same channels."""
    excitation, emission = readings.excitation, readings.emission
    if excitation is None:
        if np.any(known.dark("emission")) or np.any(known.dark("excitation")):
            raise InputError(
                "instrument.dark needs readings of excitation and emission, not ratios"
            )
        divisor = known.gains
    else:
        excitation, emission = (
            excitation - known.dark("excitation"),
            emission - known.dark("emission"),
        )
        divisor = known.gains * np.where(excitation > 0, excitation, np.nan)
    ratios, sigma = emission / divisor, None if readings.sigma is None else readings.sigma / divisor
    if blank is None:
        leak = known.bleed_through
        return Ratios(ratios - leak, sigma, excitation, np.abs(ratios), leak)
    # The blank holds the leak already.
    empty = born_ratios(blank, known)
    if sigma is not None and empty.sigma is not None:
        sigma = np.hypot(sigma, empty.sigma)
    without_dye = empty.values + empty.bleed_through
    return Ratios(ratios - without_dye, sigma, excitation, np.hypot(ratios, empty.size), 0.0)
