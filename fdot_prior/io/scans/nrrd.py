"""NRRD volumes, as 3D Slicer writes them. Debian 13 has no library for them."""

import math
import re
from pathlib import Path

import numpy as np

from fdot_prior.arrays import Floats, Ints
from fdot_prior.errors import bad_input
from fdot_prior.io.scans.voxel_data import FROM_LPS, Compression, Stored, checked_shape, read_voxels
from fdot_prior.io.text import MAX_TEXT_BYTES, require_file

_MAX_HEADER_LINES = 100_000
_BYTES = {"char": 1, "short": 2, "int": 4, "longlong": 8, "float": 4, "double": 8}
_BYTES |= {f"int{8 * size}": size for size in (1, 2, 4, 8)}
_ENCODINGS: dict[str, Compression] = {"raw": None, "gzip": "gzip", "gz": "gzip"}
_ENCODINGS |= {"bzip2": "bzip2", "bz2": "bzip2"}
# ITK takes every other space as LPS.
_TO_VIEWER = {"ras": (1.0, 1.0, 1.0), "las": (-1.0, 1.0, 1.0)}
_MILLIMETRES_PER = {"": 1.0, "mm": 1.0, "millimeter": 1.0, "millimetre": 1.0, "cm": 10.0, "m": 1e3}
_MILLIMETRES_PER |= dict.fromkeys(("um", "\xb5m", "\u03bcm", "micron", "micrometer"), 1e-3)


class _Header:
    """The `field: value` lines, up to the first empty one."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._values: dict[str, str] = {}
        with path.open("rb") as file:
            if b"NRRD" not in file.readline(100):
                raise bad_input(path, "this is not NRRD, which begins with the word NRRD")
            for _ in range(_MAX_HEADER_LINES):
                if not (line := file.readline(2**20).decode("utf-8", "replace").strip()):
                    break
                field, _, value = line.partition(":")
                if not value.startswith("="):
                    self._values[field.lower().replace(" ", "")] = value.strip()
            self.end = file.tell()

    def text(self, field: str) -> str:
        return self._values.get(field.replace(" ", ""), "")

    def numbers(self, field: str, count: int, default: float | None = None) -> Floats:
        words = re.findall(r"[^\s(),]+", self.text(field).replace("none", ""))
        try:
            values = np.array(words or [default] * count, dtype=float)
        except ValueError:
            values = np.empty(0)
        if len(values) != count or not np.isfinite(values).all():
            raise bad_input(self.path, f"{count} number(s) are needed", field)
        return values


def read_nrrd(path: Path) -> Stored:
    header = _Header(path)
    sizes = [int(n) for n in header.numbers("sizes", max(len(header.text("sizes").split()), 2))]
    has_layers = header.text("space directions").startswith("none")
    if has_layers and sizes.pop(0) > 1:
        raise bad_input(path, "each voxel must have one value. Export one label map", "sizes")
    voxels, n = _voxels(header, checked_shape(path, sizes)), min(len(sizes), 3)

    affine = np.eye(4)
    if directions := header.text("space directions"):
        dim = min(directions.partition(")")[0].count(",") + 1, 3)
        affine[:dim, :n] = header.numbers("space directions", n * dim).reshape(n, dim).T
        affine[:dim, 3] = header.numbers("space origin", dim, 0.0)
        if n < dim:
            affine[:3, 2] = np.cross(*affine[:3, :2].T)
    elif header.text("spacings"):
        affine[:n, :n] = np.diag(header.numbers("spacings", len(sizes))[:n])
        affine[:n, 3] = header.numbers("axis mins", len(sizes), 0.0)[:n]
        if header.text("axis mins") and "node" not in header.text("centerings"):
            affine[:n, 3] += affine.diagonal()[:n] / 2
    words = header.text("space").lower().split("-")
    space = "".join(word[0] for word in words if word) if words[1:] else words[0]
    has_size = bool(directions or header.text("spacings"))
    return Stored(
        voxels, affine if has_size else None, _TO_VIEWER.get(space, FROM_LPS), _millimetres(header)
    )


def _millimetres(header: _Header) -> float:
    field = "space units" if header.text("space units") else "units"
    words = set(header.text(field).lower().replace('"', " ").split()) or {""}
    scales = {_MILLIMETRES_PER.get(word.removesuffix("s"), math.nan) for word in words}
    if len(scales) > 1 or math.isnan(max(scales)):
        raise bad_input(header.path, "one of mm, cm, m and um is needed, for all axes", field)
    return scales.pop()


def _voxels(header: _Header, shape: tuple[int, ...]) -> Floats | Ints:
    path, name, encoding = header.path, header.text("data file"), header.text("encoding").lower()
    if name.upper().startswith("LIST") or "%" in name:
        raise bad_input(path, "save the slices in one file", "data file")
    source, start = (path.parent / name, 0) if name else (path, header.end)
    require_file(source, MAX_TEXT_BYTES)
    with source.open("rb") as file:
        file.seek(start)
        for _ in range(min(int(header.numbers("line skip", 1, 0)[0]), _MAX_HEADER_LINES)):
            file.readline()
        start = file.tell()
        if encoding in ("ascii", "text", "txt"):
            try:
                return np.fromfile(file, sep=" ", count=math.prod(shape)).reshape(shape, order="F")
            except ValueError:
                raise bad_input(source, f"{math.prod(shape):,} numbers are needed") from None
    skipped = int(header.numbers("byte skip", 1, 0)[0])
    if encoding not in _ENCODINGS or (skipped and _ENCODINGS[encoding]):
        cause = "raw or text is needed, or gzip or bzip2 without a byte skip"
        raise bad_input(path, cause, "encoding")
    place = None if skipped < 0 else start + skipped
    return read_voxels(source, place, shape, _kind(header), _ENCODINGS[encoding])


def _kind(header: _Header) -> str:
    written = header.text("type").lower().replace(" ", "")
    word = re.sub(r"^(unsigned|signed|u)|_t$|(?<=[tg])int$", "", written)
    if word not in _BYTES:
        raise bad_input(header.path, "uchar, short, float or the like is needed", "type")
    letter = "f" if word in ("float", "double") else "u" if written.startswith("u") else "i"
    return f"{'>' if header.text('endian').lower() == 'big' else '<'}{letter}{_BYTES[word]}"
