"""Write a voxel image as NIfTI-1. Importing nibabel would take longer than the writing does."""

import gzip
import struct
from pathlib import Path
from typing import Any

import numpy as np

from fdot_prior.mesh.volume import Volume

_FLOAT32, _MILLIMETRES, _SCANNER_COORDINATES = 16, 2, 1
_DATA_OFFSET = 352


def write_nifti(path: Path, volume: Volume, description: str) -> None:
    """Write a volume whose axes run along +x, +y and +z, compressed.

    Both transforms are set, since viewers differ in which one they trust.
    """
    spacing, origin = np.diag(volume.affine)[:3], volume.affine[:3, 3]
    fields: list[tuple[Any, ...]] = [
        (0, "i", 348),  # sizeof_hdr
        (40, "8h", 3, *volume.voxels.shape, 1, 1, 1, 1),  # dim
        (70, "2h", _FLOAT32, 32),  # datatype, bitpix
        (76, "8f", 1, *spacing, 1, 1, 1, 1),  # pixdim
        (108, "3f", _DATA_OFFSET, 1, 0),  # vox_offset, scl_slope, scl_inter
        (123, "B", _MILLIMETRES),  # xyzt_units
        (148, "80s", description.encode()),  # descrip
        (252, "2h", _SCANNER_COORDINATES, _SCANNER_COORDINATES),  # qform_code, sform_code
        (268, "3f", *origin),  # qoffset; the quaternion before it stays zero: no rotation
        (280, "12f", *volume.affine[:3].ravel()),  # srow
        (344, "4s", b"n+1"),  # magic
    ]
    header = bytearray(_DATA_OFFSET)
    for offset, layout, *values in fields:
        struct.pack_into(f"<{layout}", header, offset, *values)
    voxels = volume.voxels.astype("<f4", copy=False).tobytes(order="F")
    path.write_bytes(gzip.compress(header + voxels, compresslevel=1, mtime=0))
