"""The one form of the readings: normalised Born ratios (5.6), each with one status."""

from dataclasses import dataclass, replace
from enum import IntEnum, auto
from typing import Self

import numpy as np

from fdot_prior.arrays import Bools, Floats, Ints, Phasors
from fdot_prior.errors import InputError
from fdot_prior.instrument.corrections import Corrections
from fdot_prior.instrument.readings import Readings
from fdot_prior.instrument.settings import InstrumentSettings

NO_CORRECTIONS = Corrections(InstrumentSettings(), ())


class Status(IntEnum):
    """Whether a reading is used, or why it is not."""

    USED = auto()
    MISSING = auto()  # It was not measured, or has no ratio.
    UNLIT = auto()  # The model has no light there.
    FAINT = auto()  # Its excitation is lost in the dark noise.
    CLIPPED = auto()
    FAULTY = auto()  # Its source or its detector is.
    OUTLIER = auto()


@dataclass(frozen=True, eq=False)
class Data:
    """One entry for each reading, with all that is known taken off.

    Attributes:
        values: NaN where there is no ratio.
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
    status: Ints
    phasors: Phasors | None = None

    def has(self, *statuses: Status) -> Bools:
        return np.isin(self.status, statuses)

    def marked(self, readings: Bools, status: Status) -> Self:
        return replace(self, status=np.where(readings, status, self.status))


def born_ratios(
    readings: Readings, known: Corrections = NO_CORRECTIONS, blank: Readings | None = None
) -> Data:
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


def _of_amplitudes(readings: Readings, known: Corrections, blank: Readings | None) -> Data:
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
        return Data(ratios - leak, sigma, excitation, np.abs(ratios), leak, _status(ratios))
    # The blank holds the leak already.
    empty = _of_amplitudes(blank, known, None)
    if sigma is not None and empty.sigma is not None:
        sigma = np.hypot(sigma, empty.sigma)
    values = ratios - empty.values - empty.bleed_through
    return Data(values, sigma, excitation, np.hypot(ratios, empty.size), 0.0, _status(values))


def _status(ratios: Floats) -> Ints:
    return np.where(np.isfinite(ratios), Status.USED, Status.MISSING)
