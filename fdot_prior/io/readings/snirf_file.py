"""The groups, numbers and texts of a SNIRF file."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fdot_prior.arrays import Floats
from fdot_prior.errors import InputError, bad_input
from fdot_prior.io.text import require_file

if TYPE_CHECKING:
    from h5py import Dataset, Group

MAX_SAMPLES = 10**8


@contextmanager
def recording(path: Path) -> Iterator["Group"]:
    import h5py

    require_file(path)
    try:
        with h5py.File(path, "r") as file:
            recordings = [group for group in numbered(file, "nirs") if len(group)]
            if len(recordings) != 1:
                raise bad_input(path, f"one /nirs recording is needed, not {len(recordings)}")
            yield recordings[0]
    except InputError:
        raise
    except (OSError, LookupError, TypeError, ValueError, AttributeError, RuntimeError) as error:
        raise bad_input(path, f"this is damaged, or is not a SNIRF file ({error})") from None


def numbered(group: "Group", stem: str) -> list["Group"]:
    """The members stem1, stem2, ... by number, where HDF5 would put 10 before 2."""
    names = [name for name in group if re.fullmatch(rf"{stem}\d*", name)]
    return [group[name] for name in sorted(names, key=lambda name: int(name[len(stem) :] or 0))]


def has(group: "Group", name: str) -> bool:
    """Some programs write an empty array for what they do not have."""
    return name in group and bool(group[name].size)


def numbers(path: Path, dataset: "Dataset") -> Floats:
    _refuse_size(path, dataset)
    return np.asarray(dataset, dtype=float)


def texts(path: Path, dataset: "Dataset") -> list[str]:
    _refuse_size(path, dataset)
    # A byte that is not UTF-8 is, in a unit, Latin-1's micro sign.
    stored = np.ravel(dataset.asstr("utf-8", "replace")[()])
    return [re.sub("[\xb5\u03bc\ufffd]", "u", text).strip(" \0") for text in stored]


def _refuse_size(path: Path, dataset: "Dataset") -> None:
    if dataset.size > MAX_SAMPLES:
        cause = f"{dataset.size:,} values are more than the limit of {MAX_SAMPLES:,}"
        raise bad_input(path, cause, dataset.name)
