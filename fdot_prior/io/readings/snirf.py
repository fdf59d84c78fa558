"""SNIRF recordings: continuous-wave fluorescence (type 51) over ordinary light (type 1)."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.errors import InputError, bad_input
from fdot_prior.instrument.readings import Readings
from fdot_prior.io.readings.channels import usable_readings
from fdot_prior.io.tables.ids import UNKNOWN, Role, find_optodes, unknown_optode
from fdot_prior.io.text import require_file
from fdot_prior.light.optodes import Optodes

log = logging.getLogger(__name__)

MAX_SAMPLES = 10**8
_ORDINARY, _FLUORESCENCE = 1, 51
_MILLIMETRES = {"m": 1e3, "dm": 1e2, "cm": 10.0, "mm": 1.0, "um": 1e-3}
_FIELDS = ("sourceIndex", "detectorIndex", "wavelengthIndex", "dataType")
_GAINS = ("sourcePower", "detectorGain")


def read_snirf_optodes(path: Path) -> tuple[Optodes, Optodes]:
    """The probe's sources and detectors in mm, with their indices as ids."""
    with _recording(path) as nirs:
        unit = str(np.ravel(nirs["metaDataTags/LengthUnit"].asstr()[()])[0]).strip()
        if unit not in _MILLIMETRES:
            raise bad_input(path, f"{unit!r} is not one of {', '.join(_MILLIMETRES)}", "LengthUnit")
        probe = nirs["probe"]
        dimension = 3 if "sourcePos3D" in probe and "detectorPos3D" in probe else 2
        sources, detectors = (
            Optodes(
                _MILLIMETRES[unit] * np.atleast_2d(_values(path, probe[f"{role}Pos{dimension}D"])),
                origin=str(path),
            )
            for role in ("source", "detector")
        )
    return sources, detectors


def read_snirf(path: Path, sources: Optodes, detectors: Optodes) -> Readings:
    """Each fluorescence channel's mean over time, over that of its pair's excitation."""
    with _recording(path) as nirs:
        blocks = [_channels(path, block) for block in _numbered(nirs, "data")]
        if not blocks:
            raise bad_input(path, "the recording has no data")
        source, detector, index, kind, power, gain, mean = np.concatenate(blocks, axis=1)
        emitted = kind == _FLUORESCENCE
        _refuse_other_types(path, set(kind.astype(int).tolist()))
        wavelength = _wavelengths(path, nirs["probe"], index, emitted)
    exciting = (kind == _ORDINARY) & (wavelength == wavelength[emitted][0])
    if not exciting.any():
        cause = f"no channel of type 1 has the excitation wavelength, {wavelength[emitted][0]:g} nm"
        raise bad_input(path, cause)
    if len(np.unique(np.c_[power, gain][emitted | exciting], axis=0)) > 1:
        log.warning("%s: sourcePower or detectorGain varies, and is not corrected for", path)
    by_pair = defaultdict(list)
    for channel in np.flatnonzero(exciting):
        by_pair[source[channel], detector[channel]].append(mean[channel])
    measured = zip(source[emitted], detector[emitted], strict=True)
    excitation = np.array([np.mean(by_pair.get(pair, np.nan)) for pair in measured])
    rows = _positions(path, source[emitted], sources, "source")
    pairs = np.column_stack([rows, _positions(path, detector[emitted], detectors, "detector")])
    return usable_readings(path, pairs, {"excitation": excitation, "emission": mean[emitted]})


@contextmanager
def _recording(path: Path) -> Iterator[Any]:
    import h5py

    require_file(path)
    try:
        with h5py.File(path, "r") as file:
            recordings = _numbered(file, "nirs")
            if len(recordings) != 1:
                raise bad_input(path, f"one /nirs recording is needed, not {len(recordings)}")
            yield recordings[0]
    except InputError:
        raise
    except (OSError, LookupError, TypeError, ValueError, AttributeError, RuntimeError) as error:
        raise bad_input(path, f"this is damaged, or is not a SNIRF file ({error})") from None


def _numbered(group: Any, stem: str) -> list[Any]:
    """The members stem1, stem2, ... by number, where HDF5 would put 10 before 2."""
    names = [name for name in group if re.fullmatch(rf"{stem}\d*", name)]
    return [group[name] for name in sorted(names, key=lambda name: int(name[len(stem) :] or 0))]


def _values(path: Path, dataset: Any) -> Floats:
    if dataset.size > MAX_SAMPLES:
        cause = f"{dataset.size:,} values are more than the limit of {MAX_SAMPLES:,}"
        raise bad_input(path, cause, dataset.name)
    return np.asarray(dataset, dtype=float)


def _channels(path: Path, block: Any) -> Floats:
    """(7, channels): the `_FIELDS`, the `_GAINS` and the mean over time."""
    lists = [block["measurementLists"]] if "measurementLists" in block else []
    parts = []
    for group in lists or _numbered(block, "measurementList"):
        fields = [_values(path, group[name]).ravel() for name in _FIELDS]
        gains = [_values(path, group[name]).ravel() if name in group else 1.0 for name in _GAINS]
        parts.append(np.nan_to_num(np.broadcast_arrays(*fields, *gains)))
    described = np.concatenate(parts, axis=1)
    series = np.atleast_2d(_values(path, block["dataTimeSeries"]))
    if series.shape[1:] != described.shape[1:]:
        cause = f"the shape is {series.shape}, but {described.shape[1]} channels are described"
        raise bad_input(path, cause, f"{block.name}/dataTimeSeries")
    finite = np.isfinite(series)
    with np.errstate(invalid="ignore"):  # A channel with no sample is NaN, and is dropped.
        mean = series.sum(axis=0, where=finite) / finite.sum(axis=0)
    if "dataOffset" in block:
        mean += _values(path, block["dataOffset"]).ravel()
    log.info("%s: the readings are means over %d time points", path, len(series))
    return np.vstack([described, mean])


def _refuse_other_types(path: Path, types: set[int]) -> None:
    if _FLUORESCENCE not in types:
        raise bad_input(
            path,
            "there are no continuous-wave fluorescence channels (dataType 51); this recording "
            f"has only dataType {', '.join(map(str, sorted(types)))}",
        )


def _wavelengths(path: Path, probe: Any, index: Floats, emitted: Bools) -> Floats:
    """Each channel's excitation wavelength. The fluorescence must all be of one kind."""
    wavelengths = _values(path, probe["wavelengths"]).ravel()
    if not np.isin(index, np.arange(len(wavelengths)) + 1).all():
        raise bad_input(path, f"a wavelengthIndex is not between 1 and {len(wavelengths)}")
    if len(used := np.unique(index[emitted])) > 1:
        cause = f"the fluorescence has {len(used)} pairs of wavelengths; save one pair to a file"
        raise bad_input(path, cause)
    return wavelengths[index.astype(int) - 1]


def _positions(path: Path, indices: Floats, optodes: Optodes, role: Role) -> Ints:
    ids = [f"{index:.15g}" for index in indices]
    positions = find_optodes(ids, optodes, role)
    for channel in np.flatnonzero(positions == UNKNOWN):
        raise bad_input(path, unknown_optode(ids[channel], optodes, role), f"{role}Index")
    return positions
