"""What the readers of volumes share."""

import bz2
import math
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from fdot_prior.arrays import Floats, Ints
from fdot_prior.errors import bad_input
from fdot_prior.io.text import require_file

MAX_VOXELS = 2**28
# From x, y and z towards left, posterior and superior, to the right, anterior and superior.
FROM_LPS = (-1.0, -1.0, 1.0)

Compression = Literal["gzip", "bzip2"] | None


class Stored(NamedTuple):
    """A volume as its file has it.

    Attributes:
        affine: From indices to the file's own coordinates. None if it gives no voxel size.
        to_viewer: The factors from those coordinates to a viewer's, if the format has a frame.
        millimetres: In the file's unit of length.
    """

    voxels: Floats | Ints
    affine: Floats | None
    to_viewer: tuple[float, float, float] | None
    millimetres: float = 1.0


def checked_shape(path: Path, shape: Sequence[int]) -> tuple[int, ...]:
    size = " x ".join(map(str, shape))
    if len(shape) < 2 or min(shape) < 1 or math.prod(shape[3:]) > 1:
        raise bad_input(path, f"the image is {size}, where one 2D or 3D image is needed")
    if math.prod(shape) > MAX_VOXELS:
        cause = f"{size} voxels are past the limit of {MAX_VOXELS:,}; crop or resample the image"
        raise bad_input(path, cause)
    return (*shape, 1)[:3]


def read_voxels(
    source: Path, start: int | None, shape: Sequence[int], kind: str, compression: Compression
) -> Floats | Ints:
    """Binary voxels, the first index fastest, from byte `start` or else at the file's end."""
    require_file(source)
    length, size = source.stat().st_size, math.prod(shape) * np.dtype(kind).itemsize
    with source.open("rb") as file:
        file.seek(min(max(length - size if start is None else start, 0), length))
        try:
            if compression == "gzip":
                content = zlib.decompressobj(zlib.MAX_WBITS | 32).decompress(file.read(), size)
            elif compression == "bzip2":
                content = bz2.BZ2Decompressor().decompress(file.read(), size)
            else:
                content = file.read(size)
        except (zlib.error, OSError) as error:
            raise bad_input(source, f"the compressed voxels are damaged ({error})") from None
    if len(content) < size:
        cause = f"the voxels need {size:,} bytes, but there are {len(content):,}"
        raise bad_input(source, f"{cause}. Is the file cut short?")
    return np.frombuffer(content, kind).reshape(shape, order="F")
