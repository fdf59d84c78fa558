"""Readings with phases, at one frequency or several."""

import logging
from collections.abc import Callable
from pathlib import Path

import numpy as np

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.errors import InputError, bad_input
from fdot_prior.findings import report
from fdot_prior.instrument.modulation import Modulation
from fdot_prior.instrument.readings import Readings
from fdot_prior.io.readings.channels import PHASES, Quantities, signal_of, usable_readings

log = logging.getLogger(__name__)

# In MHz, rising. None is continuous light.
Frequencies = tuple[float, ...] | None
MODULATED = (*PHASES, "frequency")
# Two frequencies are the same if they differ by less than this share.
SAME = 1e-4


def channel_readings(
    path: Path,
    pairs: Ints,
    quantities: Quantities,
    frequencies: Frequencies,
    active: Bools | None = None,
    fault: Callable[[str, int], InputError] | None = None,
    in_degrees: bool = False,
) -> Readings:
    """As `usable_readings`. `quantities` may also hold those of `MODULATED`.

    Args:
        in_degrees: Whether the unit of the phases is certain.
    """
    if frequencies is None:
        if any(_varies(quantities[name]) for name in PHASES if name in quantities):
            report(
                "phases-ignored",
                "note",
                f"{path} has phases, but its amplitudes are taken as continuous-wave, which makes "
                "the yield too low. Give data.frequency to use the phases",
            )
        plain = {name: values for name, values in quantities.items() if name not in MODULATED}
        return usable_readings(path, pairs, plain, active, fault)

    active = np.ones(len(pairs), dtype=bool) if active is None else active
    signal, excitation, calibrated = signal_of(path, quantities)
    if calibrated:
        raise bad_input(path, "phases need the excitation: the columns xamplitude and xphase")
    if "emission_phase" not in quantities or (
        "excitation_phase" not in quantities and excitation is not None
    ):
        cause = "data.frequency needs the columns excitation_phase and emission_phase"
        raise bad_input(path, f"{cause}. data.columns can say which is which")
    if not np.nan_to_num(quantities["emission_phase"]).any():
        raise bad_input(
            path, "all phases are zero or empty. For continuous light, remove data.frequency"
        )
    if excitation is not None and signal is quantities.get("ratio"):
        signal = signal * excitation
    light = np.ones(len(pairs)) if excitation is None else excitation
    lags = quantities.get("excitation_phase", np.zeros(len(pairs))), quantities["emission_phase"]

    rows = _rows(path, pairs, quantities.get("frequency"), frequencies, active)
    first, usable = rows[0], (rows >= 0) & active[rows]
    amplitudes, phases = (
        np.where(usable, np.array(v)[:, rows], np.nan) for v in ((light, signal), lags)
    )
    return usable_readings(
        path,
        pairs[first],
        {name: values[first] for name, values in quantities.items() if name not in MODULATED},
        active[first],
        fault and (lambda cause, row: fault(cause, first[row])),
        Modulation(np.array(frequencies), amplitudes, phases, in_degrees),
    )


def _varies(phases: Floats) -> bool:
    """Continuous-wave data have one phase in degrees, apart from the sign of the reading."""
    return len(np.unique(phases[np.isfinite(phases)].round(3) % 180)) > 1


def _rows(
    path: Path, pairs: Ints, column: Floats | None, wanted: tuple[float, ...], active: Bools
) -> Ints:
    """(frequencies, channels): the row of each channel of the first frequency at each, or -1."""
    if column is None:
        if len(wanted) > 1:
            raise bad_input(path, "several frequencies need a column frequency, in MHz")
        return np.arange(len(pairs))[None]
    at = [np.flatnonzero(np.isclose(column, frequency, rtol=SAME)) for frequency in wanted]
    for frequency, rows in zip(wanted, at, strict=True):
        if not len(rows):
            found = ", ".join(f"{f:g}" for f in np.unique(column[np.isfinite(column)])[:12])
            cause = f"no reading is at {frequency:g} MHz; the file has {found or 'no frequency'}"
            raise bad_input(path, cause)
    if others := np.count_nonzero(active) - sum(np.count_nonzero(active[rows]) for rows in at):
        log.info("%s: %d rows at other frequencies are not used", path, others)

    def named(rows: Ints) -> list[tuple[int, ...]]:
        """A pair's repeats are matched in their order."""
        counts: dict[tuple[int, int], int] = {}
        names: list[tuple[int, ...]] = []
        for source, detector in pairs[rows].tolist():
            counts[source, detector] = counts.get((source, detector), 0) + 1
            names.append((source, detector, counts[source, detector]))
        return names

    channels, places = named(at[0]), (dict(zip(named(rows), rows, strict=True)) for rows in at)
    return np.array([[place.get(channel, -1) for channel in channels] for place in places])
