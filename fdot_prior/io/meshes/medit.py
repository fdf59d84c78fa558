"""Medit meshes in text (.mesh).

meshio is not used: it needs the Dimension line, which some writers leave out, and rounds the
coordinates of version 1 to single precision.
"""

import re

from fdot_prior.arrays import Floats
from fdot_prior.errors import bad_input
from fdot_prior.io.meshes.number_blocks import Passage
from fdot_prior.io.meshes.raw_mesh import Block, RawMesh, check_count, check_length

_KEYWORD = re.compile(r"\n[ \t]*(?!nan|inf)([a-z]{3}\w*)", re.I)
_COUNT = re.compile(r"\s*([0-9]{1,18})(?!\S)")
_CELLS = {
    "triangles": ("triangle", 3),
    "trianglesp2": ("triangle", 6),
    "tetrahedra": ("tetrahedron", 4),
    "tetrahedrap2": ("tetrahedron", 10),
}
_OTHER_CELLS = {
    "quadrilaterals": "quadrilateral",
    "hexahedra": "hexahedron",
    "hexaedra": "hexahedron",
    "prisms": "wedge",
    "pentahedra": "wedge",
    "pyramids": "pyramid",
    "polyhedra": "polyhedron",
    "polygons": "polygon",
    "tetrahedra": "higher-order tetrahedron",
}


def read_medit(file: Passage) -> RawMesh:
    file = Passage(file.path, "\n" + re.sub("#.*", "", file.text), first_line=0)
    sections = [(match[1].lower(), body) for match, body in file.sections(_KEYWORD)]
    if "vertices" not in dict(sections):
        raise bad_input(file.path, "there is no Vertices line, which a Medit mesh has")
    if [keyword for keyword, _ in sections].count("vertices") > 1:
        raise bad_input(file.path, "there are several lists of Vertices. Save the body as one mesh")
    node_text, nodes = _records(dict(sections)["vertices"], "nodes")
    dimension = dict(sections).get("dimension")
    is_solid = dimension is not None and dimension.text.split() == ["3"]
    if nodes.shape[1] not in ((4,) if is_solid else (3, 4)):
        raise node_text.error("each vertex needs a line with its coordinates and a reference")

    blocks = []
    for keyword, body in sections:
        other = _OTHER_CELLS.get(re.sub(r"[pq]\d$", "", keyword))
        if keyword not in _CELLS and other is None:
            continue
        text, rows = _records(body, "cells")
        shape, count = _CELLS.get(keyword, (str(other), rows.shape[1] - 1))
        if len(rows):
            if rows.shape[1] != count + 1:
                raise text.row_error(0, f"a {shape} needs {count} vertices and a reference")
            table = text.whole(rows, "vertex numbers and references")
            blocks.append(Block(shape, table[:, :-1], text.row_error, table[:, -1]))
    if "end" not in dict(sections) and not any(block.dim == 3 for block in blocks):
        raise bad_input(file.path, "there are no Tetrahedra and no End. Is the file cut short?")
    points = nodes[:, :-1]
    return RawMesh(file.path, points, node_text.row_error, 1, blocks, "its cells' references")


def _records(section: Passage, things: str) -> tuple[Passage, Floats]:
    """The rows below a count."""
    count = _COUNT.match(section.text)
    if count is None:
        raise section.error(f"the number of {things} is missing")
    text = section.part(count.end())
    check_count(int(count[1]), things, text.error)
    rows = text.rows()
    check_length(text, len(rows), int(count[1]), things)
    return text, rows
