"""tifffile's codecs come from imagecodecs, which Debian 13 lacks. These stand in for a few."""

import struct
from functools import partial
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fdot_prior.arrays import Floats
from fdot_prior.errors import bad_input

if TYPE_CHECKING:
    from tifffile import TiffPage

_LZW, _ZSTD, _FLOAT_PREDICTOR = 5, 50000, 3


def require_codecs(file: Path, page: "TiffPage", place: str) -> None:
    """Name the codec that `page` needs, if it is missing."""
    from tifffile import TIFF

    needs = {}
    advice = "save the images uncompressed, with 16 or 32 bits"
    if find_spec("imagecodecs") is None:
        # tifffile has no public way to add a codec. It still does all that the tags ask for.
        vars(TIFF.DECOMPRESSORS)["_codecs"] |= {n: partial(_unpacked, n) for n in (_LZW, _ZSTD)}
        vars(TIFF.UNPREDICTORS)["_codecs"][_FLOAT_PREDICTOR] = _float_sums
        needs = {
            f"predictor {_name(page.predictor)}": page.predictor > _FLOAT_PREDICTOR,
            f"packed {page.bitspersample}-bit pixels": page.bitspersample not in (8, 16, 32, 64),
        }
        advice = f"install the package imagecodecs, or {advice}"
    needs[f"compression {_name(page.compression)}"] = page.compression not in TIFF.DECOMPRESSORS
    for codec in (codec for codec, missing in needs.items() if missing):
        raise bad_input(file, f"there is no codec here for the {codec}; {advice}", place)


def _name(code: int) -> str:
    return getattr(code, "name", str(code))


def _unpacked(compression: int, data: bytes, out: int) -> bytes:
    """The `out` bytes of one strip, from Pillow, to which it is shown as a row of 8-bit pixels."""
    from PIL import Image

    # Width, height, bits, compression, black is zero, and the strip's offset and length.
    tags = {256: out, 257: 1, 258: 8, 259: compression, 262: 1, 273: 98, 279: len(data)}
    entries = b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags.items())
    header = struct.pack("<2sHIH", b"II", 42, 8, len(tags)) + entries + bytes(4)
    with Image.open(BytesIO(header + data)) as row:
        return row.tobytes()


def _float_sums(data: Floats, axis: int, out: Floats | None = None) -> Floats:
    """A row holds its floats' highest bytes, then the next, and so on, all as differences."""
    *rows, columns, samples = data.shape
    sums = data.view(np.uint8).reshape(*rows, -1, samples).cumsum(axis=-2, dtype=np.uint8)
    floats = np.moveaxis(sums.reshape(*rows, data.itemsize, columns, samples), -3, -1).copy()
    return floats.view(f">f{data.itemsize}")[..., 0].astype(data.dtype)
