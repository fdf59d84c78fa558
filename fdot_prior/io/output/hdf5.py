"""Writing HDF5 files safely."""

from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import h5py


@contextmanager
def edited_hdf5(path: Path, *, new: bool = False) -> Iterator["h5py.File"]:
    """The file is edited in memory and then stored, since HDF5 crashes if its own write fails."""
    import h5py

    image = BytesIO(b"" if new else path.read_bytes())
    with h5py.File(image, "w" if new else "r+") as file:
        yield file
    path.write_bytes(image.getvalue())
