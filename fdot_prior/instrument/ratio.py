"""The normalised Born ratio (5.6): emission over excitation, with all that is known taken off."""

from dataclasses import dataclass, replace

import numpy as np

from fdot_prior.arrays import Floats, Phasors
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
        bleed_through: The known leak that was subtracted; of several bands, each one's.
        phasors: (frequencies, readings): the complex ratios of modulated light.
    """

    values: Floats
    sigma: Floats | None
    excitation: Floats | None
    size: Floats
    bleed_through: Floats | float
    phasors: Phasors | None = None


def born_ratios(
    readings: Readings, known: Corrections = NO_CORRECTIONS, blank: Readings | None = None
) -> Ratios:
    """`blank` is a measurement without dye, on the same channels."""
    ratios = _of_amplitudes(readings, known, blank)
    if readings.modulation is None:
        return ratios
    # A leak and a blank have phases of their own, so they are taken off the complex ratios.
    phasors = _phasors(readings, known) - (_phasors(blank, known) if blank else known.bleed_through)
    values = np.abs(phasors[0]) if readings.modulation.frequencies[0] else ratios.values
    return replace(ratios, values=values, phasors=phasors)


def _phasors(readings: Readings, known: Corrections) -> Phasors:
    assert readings.modulation is not None
    phasors, first = readings.modulation.ratios / known.gains, _of_amplitudes(readings, known, None)
    turn = readings.modulation.turns[0] if readings.modulation.frequencies[0] else 1.0
    phasors[0] = (first.values + first.bleed_through) * turn
    return phasors


def _of_amplitudes(readings: Readings, known: Corrections, blank: Readings | None) -> Ratios:
    excitation, emission = readings.excitation, readings.emission
    if readings.absolute:
        emission, divisor = emission - known.dark("emission"), known.gains
    elif excitation is None:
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
    empty = _of_amplitudes(blank, known, None)
    if sigma is not None and empty.sigma is not None:
        sigma = np.hypot(sigma, empty.sigma)
    without_dye = empty.values + empty.bleed_through
    return Ratios(ratios - without_dye, sigma, excitation, np.hypot(ratios, empty.size), 0.0)
