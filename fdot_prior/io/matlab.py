"""Numeric arrays of given names in a MATLAB file, of version 7.3 or older."""

import math
from collections.abc import Container, Iterator
from pathlib import Path

import numpy as np

from fdot_prior.errors import InputError, bad_input
from fdot_prior.io.text import require_file

MAX_VARIABLE_BYTES = 4 * 10**9

Variables = Iterator[tuple[str, object]]


def read_variables(path: Path, names: Container[str]) -> dict[str, np.ndarray]:
    """The variables and the fields of structs ("cfg.node") whose lower-case name is in `names`.

    Each is a real array of at least two dimensions that is not empty.
    """
    import h5py

    require_file(path)
    try:
        found = (
            _hdf5_variables(path, names) if h5py.is_hdf5(path) else _older_variables(path, names)
        )
        arrays = {name: np.atleast_2d(np.asarray(value)) for name, value in found}
    except InputError:
        raise
    except Exception as error:  # The loaders raise errors of many kinds for a damaged file.
        cause = f"this is damaged, or is not a MATLAB file ({str(error)[:200]})"
        raise bad_input(path, f"{cause}. In Octave, save with -v7") from None
    return {name: a for name, a in arrays.items() if a.size and a.dtype.kind in "biuf"}


def _hdf5_variables(path: Path, names: Container[str]) -> Variables:
    import h5py

    with h5py.File(path, "r") as file:
        places: list[str] = []
        file.visit(places.append)
        for place in places:
            if place.rpartition("/")[2].lower() not in names or place.startswith("#"):
                continue
            if isinstance(data := file[place], h5py.Dataset) and "MATLAB_empty" not in data.attrs:
                _check_size(path, place, data.nbytes)
                yield place.replace("/", "."), data[()].T  # MATLAB stores by column.


def _older_variables(path: Path, names: Container[str]) -> Variables:
    import scipy.io

    def fields(name: str, value: object) -> Variables:
        if isinstance(value, dict):
            for key, item in value.items():
                yield from fields(f"{name}.{key}", item)
        elif name.rpartition(".")[2].lower() in names and not isinstance(value, list):
            yield name, value

    for name, shape, kind in scipy.io.whosmat(path):
        if kind == "struct" or name.lower() in names:
            _check_size(path, name, 8 * math.prod(shape))
            stored = scipy.io.loadmat(path, variable_names=[name], simplify_cells=True)
            yield from fields(name, stored[name])


def _check_size(path: Path, name: str, size: int) -> None:
    if size > MAX_VARIABLE_BYTES:
        cause = f"{size / 1e9:,.1f} GB are past the limit of {MAX_VARIABLE_BYTES / 1e9:g} GB"
        raise bad_input(path, cause, name)
