"""Meshes in two tables that start with a count: TetGen's .node and .ele, and MMC's .dat files.

meshio is not used for TetGen: it takes the nodes' numbers for granted, and only four to a cell.
"""

import re
from pathlib import Path

from fdot_prior.arrays import Floats
from fdot_prior.io.meshes.label_arrays import as_labels
from fdot_prior.io.meshes.number_blocks import Passage
from fdot_prior.io.meshes.raw_mesh import Block, RawMesh, check_count, check_length
from fdot_prior.io.text import read_text

_FIRST_LINE = re.compile(r"^[^\S\n]*[^#\s].*", re.M)
_MMC_NAME = re.compile(r"(node|elem)(_.*\.dat)", re.I)
_SHAPES = {3: "triangle", 6: "triangle", 4: "tetrahedron", 10: "tetrahedron"}


def is_tetgen(path: Path) -> bool:
    """Whether `path` is one of TetGen's pair, or their stem. NIRFAST has a .node file too."""
    if path.suffix.lower() == ".ele":
        return True
    node = _member(path, ".node")
    if not node.is_file() or (path.suffix.lower() != ".node" and path.exists()):
        return False
    if _member(path, ".ele").exists() != _member(path, ".elem").exists():
        return _member(path, ".ele").exists()
    # A count and the dimension, where NIRFAST has a flag of 0 or 1.
    first = _FIRST_LINE.search(read_text(node))
    return bool(first and re.match(r"\s*([3-9]|[1-9]\d+)\s+[23]\b(?!\.)", first[0]))


def is_mmc(path: Path) -> bool:
    return _MMC_NAME.fullmatch(path.name) is not None


def read_tetgen(path: Path) -> RawMesh:
    """Triangle, its counterpart in 2D, writes the same pair."""
    (_, dim, *_), node_text, nodes = _table(_member(path, ".node"), "nodes", 0)
    if dim not in (2, 3) or nodes.shape[1] <= dim:
        raise node_text.row_error(0, "a node needs a number, and 2 or 3 coordinates as announced")
    (_, corners, *_), text, cells = _table(_member(path, ".ele"), "cells", 0)
    numbers = node_text.whole(nodes[:, 0], "node numbers")
    blocks = [_block(text, cells, corners)]
    origin = "its region attribute"
    return RawMesh(text.path, nodes[:, 1 : dim + 1], node_text.row_error, numbers, blocks, origin)


def read_mmc(path: Path) -> RawMesh:
    start, rest = path.name[:4], path.name[4:]
    node_file, cell_file = (
        path if start.lower() == name else path.with_name(name + rest) for name in ("node", "elem")
    )
    _, node_text, nodes = _table(node_file, "nodes", 1)
    if nodes.shape[1] != 4:
        raise node_text.row_error(0, "a node needs a number and 3 coordinates")
    (corners, *_), text, cells = _table(cell_file, "cells", 1)
    blocks = [_block(text, cells, max(corners, 4))]
    return RawMesh(cell_file, nodes[:, 1:], node_text.row_error, 1, blocks, "its last column")


def _member(path: Path, suffix: str) -> Path:
    stem = path.with_suffix("") if path.suffix.lower() in (".node", ".ele") else path
    spellings = [Path(f"{stem}{suffix}"), Path(f"{stem}{suffix.upper()}")]
    return next(filter(Path.exists, spellings), spellings[0])


def _table(path: Path, things: str, place: int) -> tuple[list[int], Passage, Floats]:
    """The numbers of the first line, of which the one at `place` counts the rows, and the rows."""
    file = Passage(path, read_text(path))
    first = _FIRST_LINE.search(file.text)
    line = file.part(*first.span()) if first else file
    header = line.numbers(int).tolist()
    if len(header) < 2 or header[place] < 1:
        raise line.error(f"the first line must have two numbers or more, and count the {things}")
    check_count(header[place], things, line.error)
    text = file.part(first.end() if first else 0)
    rows = text.rows()
    check_length(text, len(rows), header[place], things)
    return header, text, rows


def _block(text: Passage, rows: Floats, corners: int) -> Block:
    """A row is a number, the nodes, and any attributes, of which the last is the region."""
    if corners not in _SHAPES or rows.shape[1] <= corners:
        raise text.row_error(0, "a cell needs a number, and 3, 4, 6 or 10 nodes as announced")
    has_labels = rows.shape[1] > corners + 1
    labels = as_labels(text.path, "the last column", rows[:, -1]) if has_labels else None
    nodes = text.whole(rows[:, 1 : corners + 1], "node numbers")
    return Block(_SHAPES[corners], nodes, text.row_error, labels)
