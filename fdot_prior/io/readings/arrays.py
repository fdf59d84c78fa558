"""Readings in named arrays: NumPy's .npz and .npy, and MATLAB's .mat."""

import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from fdot_prior.arrays import Floats, Ints
from fdot_prior.errors import InputError, bad_input
from fdot_prior.instrument.readings import Readings
from fdot_prior.io.readings.channels import NAMES, QUANTITIES, Quantities, usable_readings
from fdot_prior.io.readings.matrix import matrix_readings, oriented
from fdot_prior.io.tables.ids import UNKNOWN, Role, find_optodes, unknown_optode
from fdot_prior.io.text import require_file
from fdot_prior.light.optodes import Optodes

ARRAY_SUFFIXES = (".npz", ".npy", ".mat")
MAX_ARRAY_BYTES = 10**9

Arrays = dict[str, np.ndarray[Any, Any]]


def array_readings(path: Path, sources: Optodes, detectors: Optodes) -> Readings:
    """Source-by-detector matrices, or else vectors beside the vectors source and detector."""
    arrays = _named(path, "ratio")
    quantities = _quantities(path, arrays)
    if not _is_long(arrays, quantities):
        return matrix_readings(path, _matrices(path, arrays, sources, detectors))
    rows = _places(path, arrays, sources, "source")
    pairs = np.column_stack([rows, _places(path, arrays, detectors, "detector")])
    for name, values in quantities.items():
        if values.size != len(pairs):
            raise bad_input(path, f"{values.size} values, for {len(pairs)} channels", name)
    quantities = {name: values.ravel() for name, values in quantities.items()}
    active = quantities.pop("active", None)
    return usable_readings(path, pairs, quantities, None if active is None else active > 0)


def array_matrix(path: Path, name: str, sources: Optodes, detectors: Optodes) -> Floats:
    """(sources, detectors): the array called `name`, or the file's only array."""
    matrices = _matrices(path, _named(path, name), sources, detectors)
    if name not in matrices:
        raise bad_input(path, f"no array is called {name}; there is {', '.join(matrices)}")
    return matrices[name]


def _is_long(arrays: Arrays, quantities: Quantities) -> bool:
    first = next(iter(quantities.values()))
    sizes = {arrays[role].size if role in arrays else None for role in ("source", "detector")}
    return sizes == {first.size}


def _quantities(path: Path, arrays: Arrays) -> Quantities:
    quantities = {name: arrays[name] for name in (*QUANTITIES, "active") if name in arrays}
    for name, values in quantities.items():
        if values.dtype.kind not in "biuf":
            kind = "complex" if values.dtype.kind == "c" else "not a plain, full array of numbers"
            raise bad_input(path, f"real amplitudes are needed, and this is {kind}", name)
    return {name: values.astype(float) for name, values in quantities.items()}


def _matrices(path: Path, arrays: Arrays, sources: Optodes, detectors: Optodes) -> Quantities:
    rows = _places(path, arrays, sources, "source")
    columns = _places(path, arrays, detectors, "detector")
    if len(set(rows)) < len(rows) or len(set(columns)) < len(columns):
        cause = "source and detector must name each row and column once, or else each value"
        raise bad_input(path, cause)
    matrices = {}
    for name, values in _quantities(path, arrays).items():
        matrix = matrices[name] = np.full((len(sources), len(detectors)), np.nan)
        matrix[np.ix_(rows, columns)] = oriented(path, name, values, (len(rows), len(columns)))
    return matrices


def _places(path: Path, arrays: Arrays, optodes: Optodes, role: Role) -> Ints:
    """The optodes that the array `role` names. If it is absent or holds coordinates, all."""
    if role not in arrays or arrays[role].squeeze().ndim > 1:
        return np.arange(len(optodes))
    ids = [name.decode() if isinstance(name, bytes) else str(name) for name in arrays[role].flat]
    places = find_optodes(ids, optodes, role)
    for index in np.flatnonzero(places == UNKNOWN):
        raise bad_input(path, unknown_optode(ids[index], optodes, role), f"entry {index + 1}")
    return places


def _named(path: Path, lone_name: str) -> Arrays:
    """The arrays under their proper names. A lone array with another name is `lone_name`."""
    require_file(path, MAX_ARRAY_BYTES)
    try:
        stored = _load_mat(path) if path.suffix.lower() == ".mat" else _load_numpy(path)
    except InputError:
        raise
    except Exception as error:  # These loaders raise errors of many kinds for a damaged file.
        cause = f"this is damaged, or is not a {path.suffix} file of plain arrays ({error})"
        raise bad_input(path, cause) from None
    arrays: Arrays = {}
    for written, array in stored.items():
        if (name := NAMES.name(written.rpartition(".")[2])) in arrays:
            raise bad_input(path, f"more than one array gives {name}", written)
        if name:
            arrays[name] = array
    if set(arrays) & set(QUANTITIES):
        return arrays
    if len(stored) == 1:
        return {lone_name: next(iter(stored.values()))}
    cause = "arrays called excitation and emission, or ratio, are needed"
    raise bad_input(path, f"{cause}; there is {', '.join(stored) or 'none'}")


def _load_numpy(path: Path) -> Arrays:
    if not zipfile.is_zipfile(path):
        with path.open("rb") as file:
            return {"array": np.lib.format.read_array(file, allow_pickle=False)}
    with np.load(path, allow_pickle=False) as archive:
        _refuse_size(path, sum(part.file_size for part in archive.zip.filelist))
        wanted = [name for name in archive.files if NAMES.name(name)] or archive.files
        return {name: np.asarray(archive[name]) for name in wanted}


def _load_mat(path: Path) -> Arrays:
    """The variables, and the fields of those that are structs."""
    import h5py
    import scipy.io

    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            datasets = _flattened({name: file[name] for name in file if name[0] != "#"}, h5py.Group)
            _refuse_size(path, sum(getattr(dataset, "nbytes", 0) for dataset in datasets.values()))
            return {name: _hdf5_array(dataset) for name, dataset in datasets.items()}
    _refuse_size(path, sum(8 * math.prod(shape) for _, shape, _ in scipy.io.whosmat(path)))
    stored = scipy.io.loadmat(path, simplify_cells=True)
    variables = {name: value for name, value in stored.items() if not name.startswith("__")}
    return {
        name: np.array(value, dtype=object if isinstance(value, list) else None, ndmin=1)
        for name, value in _flattened(variables, dict).items()
    }


def _flattened(variables: dict[str, Any], struct: type) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in variables.items():
        fields: Any = value
        is_struct = isinstance(value, struct)
        flat |= {f"{name}.{key}": fields[key] for key in fields} if is_struct else {name: value}
    return flat


def _hdf5_array(dataset: Any) -> np.ndarray[Any, Any]:
    # Text, tables and other objects are stored as integers too.
    kind = np.asarray(dataset.attrs.get("MATLAB_class", "double")).astype(str).item()
    if not kind.startswith(("double", "single", "int", "uint", "logical")):
        return np.array([f"a MATLAB {kind}"])
    return np.asarray(dataset).T  # MATLAB stores by column.


def _refuse_size(path: Path, size: int) -> None:
    if size > MAX_ARRAY_BYTES:
        cause = (
            f"the arrays take {size / 1e9:,.1f} GB, and the limit is {MAX_ARRAY_BYTES / 1e9:g} GB"
        )
        raise bad_input(path, cause)
