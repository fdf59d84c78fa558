"""The frequency-domain and the time-gated channels of a SNIRF recording."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fdot_prior.arrays import Floats, Ints
from fdot_prior.errors import bad_input
from fdot_prior.instrument.readings import Readings
from fdot_prior.io.readings.histograms import Histograms, histogram_readings
from fdot_prior.io.readings.phases import Frequencies, channel_readings
from fdot_prior.io.readings.snirf_file import has, numbers, texts
from fdot_prior.io.readings.units import to_degrees
from fdot_prior.light.settings import HIGHEST_FREQUENCY

if TYPE_CHECKING:
    from h5py import Group

# The dataType of each quantity, for each kind of light.
MODULATED = {"excitation": 101, "excitation_phase": 102, "emission": 151, "emission_phase": 152}
GATED = {"excitation": 201, "emission": 251}
PHASE_TYPES = (MODULATED["excitation_phase"], MODULATED["emission_phase"])
# Where the probe lists what dataTypeIndex counts; the tag of its unit; and MHz or ns for each unit.
_FREQUENCIES = "frequencies", "FrequencyUnit", {"Hz": 1e-6, "kHz": 1e-3, "MHz": 1.0, "GHz": 1e3}
_DELAYS = "timeDelays", "TimeUnit", {"s": 1e9, "ms": 1e6, "us": 1e3, "ns": 1.0, "ps": 1e-3}


def axis_of(path: Path, nirs: "Group", types: Mapping[str, int]) -> Floats:
    """The frequencies in MHz, or the gates' delays in ns."""
    name, tag, units = _DELAYS if types is GATED else _FREQUENCIES
    if not has(nirs["probe"], name) or not has(nirs["metaDataTags"], tag):
        raise bad_input(path, f"dataType {types['emission']} needs probe/{name} and the tag {tag}")
    unit = texts(path, nirs["metaDataTags"][tag])[0]
    if unit not in units:
        raise bad_input(path, f"{unit[:20]!r} is not one of {', '.join(units)}", tag)
    return units[unit] * numbers(path, nirs["probe"][name]).ravel()


def unwrapped(series: Floats) -> Floats:
    """(times, channels) of phases, without the jumps that would spoil their mean over time."""
    turn = 2 * np.pi if np.nanmax(np.abs(series), initial=0) <= 2 * np.pi else 360.0
    first = series[np.isfinite(series).argmax(axis=0), np.arange(series.shape[1])]
    return series - turn * np.round((series - first) / turn)


def modulated_readings(
    path: Path,
    channels: Mapping[str, Floats],
    pairs: Ints,
    types: Mapping[str, int],
    axis: Floats,
    frequencies: Frequencies,
) -> Readings:
    """`channels` are those of one pair of wavelengths, and `pairs` their optodes."""
    index, kind = channels["dataTypeIndex"].astype(int) - 1, channels["dataType"]
    if not ((index >= 0) & (index < len(axis))).all():
        raise bad_input(path, f"a dataTypeIndex is not between 1 and {len(axis)}")
    pairs, pair = np.unique(pairs, axis=0, return_inverse=True)
    used, step = np.unique(index, return_inverse=True)
    order, tables, in_degrees = np.argsort(axis[used]), {}, True
    for name, code in types.items():
        if not (own := kind == code).any():
            raise bad_input(path, f"no channel of type {code} has the excitation wavelength")
        values = channels["mean"][own]
        if code in PHASE_TYPES:
            units, unit = np.unique(channels["dataUnit"][own], return_inverse=True)
            factors = [to_degrees(name) for name in units]
            values = values * np.array([factor or 1.0 for factor in factors])[unit]
            in_degrees &= None not in factors
        places = pair.ravel()[own], step[own]
        if len(np.unique(np.ravel_multi_index(places, (len(pairs), len(used))))) < own.sum():
            raise bad_input(path, f"a channel of type {code} comes twice; save one block to a file")
        table = np.full((len(pairs), len(used)), np.nan)
        table[places] = values
        tables[name] = table[:, order]
    axis = axis[used][order]
    if types is GATED:
        histograms = Histograms(axis, (tables["excitation"], tables["emission"]))
        return histogram_readings(path, pairs, histograms, frequencies, np.ones(len(pairs), bool))
    if frequencies is None and not 1 <= axis[0] <= axis[-1] <= HIGHEST_FREQUENCY:
        raise bad_input(
            path, f"a frequency is {axis[0]:g} MHz. Is the unit right?", "FrequencyUnit"
        )
    quantities = {name: table.ravel() for name, table in tables.items()}
    quantities["frequency"] = np.tile(axis, len(pairs))
    rows, wanted = pairs.repeat(len(axis), axis=0), frequencies or tuple(axis)
    return channel_readings(path, rows, quantities, wanted, in_degrees=in_degrees)
