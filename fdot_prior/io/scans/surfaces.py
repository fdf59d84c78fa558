"""Surfaces of triangles or polygons: STL, PLY, OBJ and VTP."""

import io
import re
import subprocess
import sys
from pathlib import Path

import numpy as np

from fdot_prior.arrays import Floats, Ints
from fdot_prior.errors import bad_input
from fdot_prior.io.text import require_file

MAX_SURFACE_BYTES = 500 * 10**6
_TIMEOUT_SECONDS = 300
_COMPLAINT = re.compile(r"ERR\| *(?:\w+ \(\w+\): )?([^\n\x1b]*)")


def read_surface(path: Path) -> tuple[Floats, Ints]:
    """The points, in the file's unit, and the triangles."""
    require_file(path, MAX_SURFACE_BYTES)
    unreadable = f"this cannot be read as {path.suffix[1:].upper()}"
    if _is_cut_short(path):
        raise bad_input(path, f"{unreadable}: triangles are missing. Is the file cut short?")
    script = Path(__file__).with_name("surface_child.py")
    try:
        program = [sys.executable, "-P", str(script), str(path.absolute())]
        child = subprocess.run(program, capture_output=True, timeout=_TIMEOUT_SECONDS)
    except subprocess.TimeoutExpired:
        raise bad_input(path, f"{unreadable} in {_TIMEOUT_SECONDS} s") from None
    complaint = _COMPLAINT.search(child.stderr.decode(errors="replace"))
    if complaint or child.returncode:
        raise bad_input(path, f"{unreadable} ({complaint[1][:200] if complaint else 'damaged'})")
    saved = io.BytesIO(child.stdout)
    points, triangles = np.load(saved).astype(float), np.load(saved).astype(np.int64)
    if triangles.min() < 0 or triangles.max() >= len(points):
        raise bad_input(path, f"a face names a point that is not among the {len(points):,}")
    if not (np.abs(points[triangles]) < 1e12).all():
        raise bad_input(path, "a coordinate is not finite, or is past 1e12")
    return np.nan_to_num(points), triangles


def _is_cut_short(path: Path) -> bool:
    """For binary STL, of which VTK reads as much as there is."""
    with path.open("rb") as file:
        head = file.read(84)
    count = int.from_bytes(head[80:], "little")
    # Text in place of the count makes it huge.
    return path.suffix.lower() == ".stl" and (path.stat().st_size - 84) / 50 < count < 2**27
