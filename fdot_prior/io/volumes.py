"""Anatomical images: NIfTI and MetaImage, in the world coordinates of the file."""

import logging
import math
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from fdot_prior.arrays import Floats
from fdot_prior.errors import InputError, bad_input
from fdot_prior.io.text import require_file
from fdot_prior.mesh.volume import Volume

log = logging.getLogger(__name__)

MAX_VOXELS = 2**28
_MILLIMETRES_PER = {"unknown": 1.0, "mm": 1.0, "meter": 1000.0, "micron": 0.001}
_ELEMENT_TYPES = {
    **{"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"},
    **{"UCHAR": "u1", "USHORT": "u2", "UINT": "u4", "ULONG": "u4", "ULONG_LONG": "u8"},
    **{"FLOAT": "f4", "DOUBLE": "f8"},
}
_MAX_HEADER_LINES = 1000


def read_volume(path: Path) -> Volume:
    """A 2D image becomes one slice. Voxels that are not finite become 0."""
    require_file(path)
    name = path.name.lower()
    if name.endswith((".nii", ".nii.gz")):
        voxels, affine = _read_nifti(path)
    elif name.endswith((".mha", ".mhd")):
        voxels, affine = _read_metaimage(path)
    else:
        raise bad_input(path, "the name of a volume must end in .nii, .nii.gz, .mha or .mhd")
    if not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, :3]) < 3:
        raise bad_input(path, "the voxels have no size: check the spacing and the orientation")
    if gaps := np.count_nonzero(~np.isfinite(voxels)):
        log.warning("%s: %d voxels are not finite, and are taken as 0", path, gaps)
        voxels = np.nan_to_num(voxels, nan=0, posinf=0, neginf=0)
    spacing = np.linalg.norm(affine[:3, :3], axis=0)
    log.info("%s: %d x %d x %d voxels of %.3g x %.3g x %.3g mm", path, *voxels.shape, *spacing)
    return Volume(voxels, affine)


def _checked_shape(path: Path, shape: Sequence[int]) -> tuple[int, ...]:
    size = " x ".join(map(str, shape))
    if len(shape) < 2 or min(shape) < 1 or math.prod(shape[3:]) > 1:
        raise bad_input(path, f"the image is {size}, where one 2D or 3D image is needed")
    if math.prod(shape) > MAX_VOXELS:
        cause = f"{size} voxels are past the limit of {MAX_VOXELS:,}; crop or resample the image"
        raise bad_input(path, cause)
    return (*shape, 1)[:3]


def _read_nifti(path: Path) -> tuple[Floats, Floats]:
    import nibabel

    try:
        image = nibabel.load(path)
        if not isinstance(image, nibabel.Nifti1Image):
            raise bad_input(path, "this is not a voxel image")
        shape = _checked_shape(path, image.shape)
        if image.get_data_dtype().kind not in "iuf":
            raise bad_input(path, "the voxels are colours or complex; save one real value each")
        voxels = np.asarray(image.dataobj, dtype=np.float32).reshape(shape)
        scale = _MILLIMETRES_PER[image.header.get_xyzt_units()[0]]
    except InputError:
        raise
    except Exception as error:  # nibabel, gzip and zlib each have errors of their own.
        detail = " ".join(str(error).split())[:200]
        raise bad_input(path, f"this cannot be read as NIfTI ({detail})") from None
    if image.header["sform_code"] == image.header["qform_code"] == 0:
        log.warning("%s: it has no position, so it is centred on the origin, x reversed", path)
    return voxels, np.diag([scale, scale, scale, 1]) @ image.affine


class _MetaHeader:
    """The `key = value` lines, up to ElementDataFile. Several keys have synonyms."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self.path = path
        self._values: dict[str, str] = {}
        for _ in range(_MAX_HEADER_LINES):
            key, _, value = file.readline(2**16).decode("utf-8-sig", "replace").partition("=")
            self._values[key.strip().lower()] = value.strip()
            if self.text("ElementDataFile"):
                return
        raise bad_input(path, "there is no ElementDataFile line, which a MetaImage header ends in")

    def text(self, *keys: str) -> str:
        return next(filter(None, (self._values.get(key.lower()) for key in keys)), "")

    def flag(self, *keys: str) -> bool:
        return self.text(*keys).lower().startswith(("t", "1"))

    def numbers(self, *keys: str, default: Sequence[float] | Floats) -> Floats:
        """As many as `default` has."""
        try:
            values = np.array(self.text(*keys).split() or default, dtype=float)
        except ValueError:
            values = np.empty(0)
        if len(values) != len(default) or not np.isfinite(values).all():
            raise bad_input(self.path, f"{len(default)} number(s) are needed", keys[0])
        return values


def _read_metaimage(path: Path) -> tuple[Floats, Floats]:
    with path.open("rb") as file:
        header = _MetaHeader(path, file)
        header_end = file.tell()
    dim = len(header.text("DimSize").split())
    if dim < 2:
        raise bad_input(path, "the size of a 2D or 3D image is needed", "DimSize")
    shape = _checked_shape(path, [int(n) for n in header.numbers("DimSize", default=[0] * dim)])
    if header.numbers("ElementNumberOfChannels", default=[1])[0] != 1:
        raise bad_input(path, "each voxel must have one value", "ElementNumberOfChannels")
    code = _ELEMENT_TYPES.get(header.text("ElementType").upper().removeprefix("MET_"))
    if code is None or (header.text("BinaryData") and not header.flag("BinaryData")):
        raise bad_input(path, "binary MET_UCHAR, MET_FLOAT or the like is needed", "ElementType")
    order = ">" if header.flag("BinaryDataByteOrderMSB", "ElementByteOrderMSB") else "<"
    kind = np.dtype(order + code)
    content = _voxel_bytes(header, header_end, math.prod(shape) * kind.itemsize)
    voxels = np.frombuffer(content, kind).reshape(shape, order="F").astype(np.float32)

    spacing = header.numbers("ElementSpacing", "ElementSize", default=np.ones(dim))
    origin = header.numbers("Offset", "Origin", "Position", default=np.zeros(dim))
    # Each row of the matrix, as it is written, is the direction of one axis of the image.
    keys = ("TransformMatrix", "Rotation", "Orientation")
    axes = header.numbers(*keys, default=np.eye(dim).ravel()).reshape(dim, dim)
    affine, n = np.eye(4), min(dim, 3)
    affine[:n, :n], affine[:n, 3] = (axes.T * spacing)[:n, :n], origin[:n]
    return voxels, affine


def _voxel_bytes(header: _MetaHeader, header_end: int, size: int) -> bytes:
    name = header.text("ElementDataFile")
    if name.upper().split()[0] == "LIST" or "%" in name:
        raise bad_input(header.path, "save the slices in one file", "ElementDataFile")
    is_local = name.upper() == "LOCAL"
    source = header.path if is_local else header.path.parent / name
    require_file(source)
    length = source.stat().st_size
    skipped = int(header.numbers("HeaderSize", default=[0])[0])
    # A HeaderSize of -1 puts the voxels at the end of the file.
    start = length - size if skipped < 0 else skipped or (header_end if is_local else 0)
    with source.open("rb") as file:
        file.seek(min(max(start, 0), length))
        if not header.flag("CompressedData"):
            content = file.read(size)
        else:
            try:
                content = zlib.decompressobj(zlib.MAX_WBITS | 32).decompress(file.read(), size)
            except zlib.error as error:
                raise bad_input(source, f"the compressed voxels are damaged ({error})") from None
    if len(content) < size:
        cause = f"the voxels need {size:,} bytes, but there are {len(content):,}"
        raise bad_input(source, f"{cause}. Is the file cut short?")
    return content
