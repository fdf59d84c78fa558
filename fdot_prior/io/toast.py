"""Toast++ files: the mesh (.msh), and the optodes with their links (.qm)."""

import re
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np

from fdot_prior.arrays import Floats, Ints
from fdot_prior.errors import bad_input
from fdot_prior.findings import report
from fdot_prior.instrument.links import Links, OptodeLayout
from fdot_prior.io.meshes.number_blocks import Passage
from fdot_prior.io.meshes.raw_mesh import Block, RawMesh, check_count, check_length
from fdot_prior.io.text import read_text
from fdot_prior.light.optodes import Optodes

_MESH_HEADING = re.compile(r"\n[ \t]*(NodeList|ElementList|\[E?ParameterList|Surface)(.*)", re.I)
_QM_HEADING = re.compile(r"^[ \t]*(Dimension|SourceList|MeasurementList|LinkList)(.*)", re.I | re.M)
_NODE_LETTER = re.compile(r"\n[ \t]*[A-Za-z][ \t]*\[")
_WITHOUT_REGION = re.compile(r"\](?![ \t]*R)")
_NO_REGION = -1
_ELEMENTS = {
    **dict.fromkeys("aop", ("triangle", 3)),
    **dict.fromkeys("fhq", ("triangle", 6)),
    **dict.fromkeys("ij", ("triangle", 10)),
    "c": ("tetrahedron", 4),
    **dict.fromkeys("gk", ("tetrahedron", 10)),
    "d": ("wedge", 6),
    "e": ("voxel", 8),
    "n": ("quadrilateral", 4),
    "s": ("line", 2),
}
_PROFILE = re.compile(r"\b(?:POINT|(COSINE|TOPHAT))\b.*", re.I)

Sections = dict[str, tuple[list[str], Passage]]


def read_toast_mesh(file: Passage) -> RawMesh:
    sections = _sections(file, _MESH_HEADING)
    node_count, node_text = _counted(file, sections, "NodeList")
    check_count(node_count, "nodes", node_text.error)
    cell_count, cell_text = _counted(file, sections, "ElementList")
    check_count(cell_count, "cells", cell_text.error)

    _check_boundary(node_text)
    text = _WITHOUT_REGION.sub(f"]R{_NO_REGION}", _NODE_LETTER.sub("\n", node_text.text))
    node_text = node_text.with_text(text.replace("]", " ").replace("R", " "))
    nodes = node_text.rows()
    check_length(node_text, len(nodes), node_count, "nodes")
    if nodes.shape[1] not in (3, 4):
        raise node_text.row_error(0, "a node is a letter and 2 or 3 coordinates, as in N[0 1 2]")
    labels = node_text.whole(nodes[:, -1], "regions")

    blocks = _element_blocks(cell_text)
    check_length(cell_text, sum(len(block.nodes) for block in blocks), cell_count, "elements")
    node_labels = labels if (labels != _NO_REGION).any() else None
    origin = "its elements' regions"
    if _nodes_say_more(labels, blocks):
        blocks, origin = [replace(block, labels=None) for block in blocks], "its nodes' regions"
    return RawMesh(file.path, nodes[:, :-1], node_text.row_error, 1, blocks, origin, node_labels)


def _nodes_say_more(on_nodes: Ints, blocks: list[Block]) -> bool:
    """Toast++'s tools work with the nodes' regions, and may leave a single one on the elements."""
    listed = [np.zeros(1) if block.labels is None else np.unique(block.labels) for block in blocks]
    of_cells = {max(int(label), 0) for labels in listed for label in labels}
    of_nodes = set(np.unique(on_nodes).tolist()) - {_NO_REGION}
    return len(of_cells - {0}) <= 1 and len(of_nodes) > len(of_cells)


def _check_boundary(nodes: Passage) -> None:
    """In an extrapolated mesh, the body ends at the I nodes, and X nodes lie around it."""
    if layer := re.search(r"\n[ \t]*X[ \t]*\[", nodes.text):
        cause = "the mesh has an extrapolation layer (X nodes), which is not tissue. Use the mesh"
        raise nodes.part(layer.end()).error(f"{cause} from before it was extrapolated")
    if re.search(r"\n[ \t]*I[ \t]*\[", nodes.text):
        report(
            "mesh-extrapolated",
            "doubtful",
            f"{nodes.path}: I nodes mark a boundary inside the mesh, but all of it is taken as "
            "tissue. If the mesh was extrapolated, use the one from before that",
        )


def read_qm(path: Path) -> OptodeLayout:
    """The optodes, in the file's own unit. External detectors are beams along their view."""
    file = Passage(path, read_text(path))
    sections = _sections(file, _QM_HEADING)
    dim, text = _counted(file, sections, "Dimension")
    if dim not in (2, 3):
        raise text.error("the dimension must be 2 or 3")
    sources = _optodes(file, sections, "SourceList", dim)
    detectors = _optodes(file, sections, "MeasurementList", dim)
    if "linklist" not in sections:
        raise bad_input(path, "there is no LinkList. Is the file cut short?")
    words, text = sections["linklist"]
    text = text.with_text(" ".join(words) + text.text)
    return OptodeLayout(sources, detectors, _links(text, len(sources), len(detectors)))


def _sections(file: Passage, heading: re.Pattern[str]) -> Sections:
    """For each keyword in lower case, the words after it and the lines below it."""
    return {
        match[1].lower(): (match[2].lower().split(), body) for match, body in file.sections(heading)
    }


def _counted(file: Passage, sections: Sections, keyword: str) -> tuple[int, Passage]:
    if keyword.lower() not in sections:
        raise bad_input(file.path, f"there is no {keyword} line. Is the file cut short?")
    words, body = sections[keyword.lower()]
    if not (words and re.fullmatch(r"0*[1-9][0-9]{0,17}", words[0])):
        raise body.error(f"{keyword} must be followed by a positive whole number")
    return int(words[0]), body


def _element_blocks(text: Passage) -> list[Block]:
    """One block for each run of lines that have the same letter, all with a region or none."""
    blocks, line = [], text.first_line
    for (code, has_region), run in groupby(text.text.split("\n"), _element_kind):
        lines = list(run)
        if code:
            passage = Passage(text.path, "\n".join(lines), line)
            blocks.append(_element_block(passage, code, has_region))
        line += len(lines)
    return blocks


def _element_kind(line: str) -> tuple[str, bool]:
    words = line.partition("#")[0].split(maxsplit=1)
    return words[0] if words else "", "R" in line


def _element_block(text: Passage, code: str, has_region: bool) -> Block:
    # The oldest files have 1 for a, 2 for b, and so on.
    letter = chr(ord("a") + int(code) - 1) if code.isdecimal() and len(code) < 3 else code.lower()
    if letter not in _ELEMENTS:
        raise text.row_error(0, f"{code[:40]!r} is not a type of element that Toast++ reads")
    shape, count = _ELEMENTS[letter]
    numbers = text.text.replace("R", " ")
    text = text.with_text(numbers if code.isdigit() else numbers.replace(code, "0 "))
    table = text.whole(text.rows(), "node numbers")[:, 1:]
    if table.shape[1] != count + has_region:
        raise text.row_error(0, f"an element of type {code} has {count} nodes")
    nodes = table[:, :count]
    has_labels = has_region and (table[:, -1] != _NO_REGION).any()
    return Block(shape, nodes, text.row_error, table[:, -1] if has_labels else None)


def _optodes(file: Passage, sections: Sections, keyword: str, dim: int) -> Optodes:
    count, text = _counted(file, sections, keyword)
    flags = sections[keyword.lower()][0][1:]
    if any(_PROFILE.findall(text.text)):
        message = f"the profiles in {keyword} are not read. To widen the optodes, set optodes.width"
        report("profile-not-read", "note", f"{file.path}: {message}")
    text = text.with_text(_PROFILE.sub("", text.text).replace("[", " ").replace("]", " "))
    # As in Toast++, a line has a position and perhaps a direction, and the rest is not used.
    lines = enumerate(text.text.split("\n"), text.first_line)
    numbers = [row for n, line in lines if len(row := Passage(file.path, line, n).numbers())]
    check_length(text, len(numbers), count, "optodes")
    rows = np.zeros((count, 2 * dim))
    for index, row in enumerate(numbers):
        if len(row) < dim:
            raise text.row_error(index, f"{len(row)} numbers, where {dim} coordinates are expected")
        used = dim if len(row) < 2 * dim else 2 * dim
        rows[index, :used] = row[:used]
    text.require(np.isfinite(rows), "the numbers must be finite")
    optodes = partial(Optodes, rows[:, :dim], origin=str(file.path))
    if "external" not in flags:
        return optodes()
    directions: Floats = -rows[:, :dim] if "default" in flags else rows[:, dim:]
    lengths = np.linalg.norm(directions, axis=1, keepdims=True)
    text.require(lengths > 0, "an external optode needs a direction that is not zero")
    return optodes(placement="beam", directions=directions / lengths)


def _links(text: Passage, sources: int, detectors: int) -> Links:
    """For each source: a count, a colon, and that many detectors, on any number of lines."""
    entries = list(text.sections(re.compile(r"(?<![0-9])([0-9]{1,9})\s*:")))
    check_length(text, len(entries), sources, "sources' link lists")
    lists: list[Ints] = []
    for count, body in entries:
        listed = body.numbers(int)
        check_length(body, len(listed), int(count[1]), "detectors")
        if (bad := np.flatnonzero((listed < 0) | (listed >= detectors))).size:
            cause = f"a LinkList counts them from 0 to {detectors - 1}"
            raise body.word_error(bad[0], f"there is no detector {listed[bad[0]]}: {cause}")
        lists.append(listed)
    source = np.repeat(np.arange(sources), [len(listed) for listed in lists])
    return Links(np.column_stack([source, np.concatenate(lists)]), np.ones(len(source), bool))
