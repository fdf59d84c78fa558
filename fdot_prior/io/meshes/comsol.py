"""COMSOL's text format (.mphtxt): objects, of which each mesh has vertices and kinds of cells."""

import re

import numpy as np

from fdot_prior.arrays import Floats
from fdot_prior.errors import InputError, bad_input
from fdot_prior.io.meshes.number_blocks import Passage
from fdot_prior.io.meshes.raw_mesh import (
    DIMENSION,
    Block,
    RawMesh,
    check_count,
    check_length,
    numbered_fault,
)

# A name is written as its length and its letters.
_OBJECT = re.compile(r"\n[ \t]*0[ \t]+0[ \t]+1\s+\d+[ \t]+([A-Z][a-z]\w*)")
_CELL_TYPE = re.compile(r"\n[ \t]*\d[ \t]+(vtx|edg|tri|quad|tet|pyr|prism|hex)\d?\b")
_SHAPES = {
    "vtx": "point",
    "edg": "line",
    "tri": "triangle",
    "quad": "quadrilateral",
    "tet": "tetrahedron",
    "pyr": "pyramid",
    "prism": "wedge",
    "hex": "hexahedron",
}
# By version, the places of the vertex count and of the first vertex's number, if that is written.
_HEADERS = ((2, 3), (3, None), (3, 4), (2, None))


def read_comsol(file: Passage) -> RawMesh:
    file = file.with_text(re.sub("#.*", "", file.text))
    parts: list[Floats] = []
    blocks = []
    for name, body in file.sections(_OBJECT):
        if name[1] == "Selection":
            continue
        if name[1] != "Mesh":
            raise body.error(
                f"this is a {name[1]} object. Export the mesh alone, from its Mesh node"
            )
        kinds = [(_SHAPES[kind[1]], text) for kind, text in body.sections(_CELL_TYPE)]
        start = _CELL_TYPE.search(body.text)
        version, first, points = _vertices(
            body.part(0, start.start() if start else None), len(kinds)
        )
        dim = max((DIMENSION.get(shape, 3) for shape, _ in kinds), default=0)
        numbers = range(first, first + len(points))
        blocks += [
            _block(shape, text, version, numbers, sum(map(len, parts)))
            for shape, text in kinds
            if DIMENSION.get(shape, 3) == dim >= 2
        ]
        parts.append(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))))
    if not parts:
        raise bad_input(file.path, "there is no Mesh object, which a COMSOL mesh has")
    points = np.vstack(parts)
    node_fault = numbered_fault(file.path, "node", range(1, len(points) + 1))
    return RawMesh(file.path, points, node_fault, 1, blocks, "its domains")


def _vertices(text: Passage, kinds: int) -> tuple[int, int, Floats]:
    """The object's version, the number of its first vertex, and the vertices."""
    numbers = text.numbers()
    head = np.nan_to_num(np.pad(numbers[:5], (0, 5))).clip(-1, 1e15).astype(int).tolist()
    version, dim = head[:2]
    check_count(head[2], "nodes", text.error)
    for count_at, first_at in _HEADERS:
        start = (first_at or count_at) + 1
        if dim in (2, 3) and 0 < head[count_at] * dim == len(numbers) - start - 1:
            check_length(text, kinds, int(np.nan_to_num(numbers[-1])), "kinds of cells")
            return version, head[first_at] if first_at else 0, numbers[start:-1].reshape(-1, dim)
    raise text.error("the vertices are not as many as announced. Is the file cut short?")


def _block(shape: str, text: Passage, version: int, vertices: range, offset: int) -> Block:
    """The nodes of a cell, a count, the cells, and at the end a count and each cell's domain."""
    numbers = text.numbers()
    corners, count = (
        np.nan_to_num(np.pad(numbers[:2], (0, 2))[:2]).clip(1, 1e15).astype(int).tolist()
    )
    check_count(count, "cells", text.error)
    check_length(text, min(max(len(numbers) - 2, 0) // corners, count), count, "cells")

    def fault(row: int, cause: str) -> InputError:
        return text.word_error(2 + row * corners, cause)

    nodes = numbers[2 : 2 + count * corners].reshape(count, corners)
    known = (nodes == nodes.round()) & (nodes >= vertices[0]) & (nodes <= vertices[-1])
    for row, column in np.argwhere(~known)[:1]:
        cause = f"the nodes are numbered from {vertices[0]} to {vertices[-1]}"
        raise fault(row, f"there is no node {nodes[row, column]:.15g}: {cause}")

    rest = numbers[2 + count * corners :]
    if version < 4:  # These end with a count of neighbouring domains, which only faces have.
        rest = rest[:-1] if len(rest) and rest[-1] == 0 else rest[:0]
    domains = rest[-count:]
    if len(rest) > count and rest[-count - 1] == count and np.all(abs(domains) < 2**31):
        labels = domains.astype(np.int64)
    elif 0 < len(rest) <= 3 and rest[-1] == 0:
        labels = None
    else:
        cause = "the cells' domains are not as many as the cells. Is the file cut short?"
        raise text.word_error(len(numbers), cause)
    return Block(shape, nodes.astype(np.int64) - vertices[0] + offset + 1, fault, labels)
