"""Surfaces of triangles or polygons: STL, PLY, OBJ and VTP."""

import codecs
import io
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from fdot_prior.arrays import Floats, Ints
from fdot_prior.errors import InputError, bad_input
from fdot_prior.io.text import read_text, require_file

MAX_SURFACE_BYTES = 500 * 10**6
_TIMEOUT_SECONDS = 300
_COMPLAINT = re.compile(r"(?:ERR|WARN)\| *+(?:\w+ \(\w+\): )?+(?!Algorithm)([^\n\x1b]*)")


def read_surface(path: Path) -> tuple[Floats, Ints]:
    """The points, in the file's unit, and the triangles."""
    require_file(path, MAX_SURFACE_BYTES)
    with path.open("rb") as file:
        head = file.read(84)
    if head.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        with tempfile.TemporaryDirectory(prefix="fdot-prior-") as scratch:
            plain = Path(scratch, f"plain{path.suffix}")
            plain.write_text(read_text(path), "utf-8")  # VTK does not know such marks.
            points, triangles = _read_with_vtk(plain, path)
    elif _is_cut_short(path, head):
        raise _unreadable(path, "triangles are missing. Is the file cut short?")
    else:
        points, triangles = _read_with_vtk(path, path)
    if triangles.min() < 0 or triangles.max() >= len(points):
        raise bad_input(path, f"a face names a point that is not among the {len(points):,}")
    if not (np.abs(points[triangles]) < 1e12).all():
        raise bad_input(path, "a coordinate is not finite, or is past 1e12")
    return np.nan_to_num(points), triangles


def _read_with_vtk(file: Path, origin: Path) -> tuple[Floats, Ints]:
    script = Path(__file__).with_name("surface_child.py")
    program = [sys.executable, "-P", str(script), str(file.absolute())]
    try:
        child = subprocess.run(program, capture_output=True, timeout=_TIMEOUT_SECONDS)
    except subprocess.TimeoutExpired:
        raise _unreadable(origin, f"VTK had not finished after {_TIMEOUT_SECONDS} s") from None
    said = child.stderr.decode(errors="replace")
    if "ERR|" in said or child.returncode:
        complaint = _COMPLAINT.search(said)
        raise _unreadable(origin, complaint[1][:200] if complaint else "it is damaged")
    saved = io.BytesIO(child.stdout)
    return np.load(saved).astype(float), np.load(saved).astype(np.int64)


def _unreadable(path: Path, cause: str) -> InputError:
    return bad_input(path, f"this cannot be read as {path.suffix[1:].upper()}: {cause}")


def _is_cut_short(path: Path, head: bytes) -> bool:
    """For binary STL, of which some versions of VTK read as much as there is."""
    count = int.from_bytes(head[80:], "little")
    # Text in place of the count makes it huge.
    return path.suffix.lower() == ".stl" and (path.stat().st_size - 84) / 50 < count < 2**27
