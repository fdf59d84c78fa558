"""Gmsh meshes, versions 2 and 4.1.

meshio is not used: it takes node 0 for the last node, and fails where only some elements are in
a physical group.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fdot_prior.arrays import Floats, Ints
from fdot_prior.errors import bad_input
from fdot_prior.io.meshes.gmsh_sections import DOUBLE, INT, SIZE, Section, section_finder
from fdot_prior.io.meshes.raw_mesh import Block, Fault, RawMesh, check_count, numbered_fault

# For each shape, the number of nodes of each of Gmsh's element types.
_NODE_COUNTS = {
    "point": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    "quadrilateral": {3: 4, 10: 9, 16: 8},
    "tetrahedron": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56},
    "hexahedron": {5: 8, 12: 27, 17: 20},
    "wedge": {6: 6, 13: 18, 18: 15},
    "pyramid": {7: 5, 14: 14, 19: 13},
}
_TYPES = {code: (shape, n) for shape, of in _NODE_COUNTS.items() for code, n in of.items()}
_RECORDS_AT_ONCE = 2**14

# The physical groups of each entity, by its dimension and tag.
Groups = dict[tuple[int, int], list[int]]


def read_gmsh(path: Path, content: str | bytes, version: str) -> RawMesh:
    """`content` is the whole file: text, or bytes if it is binary."""
    if version not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise bad_input(path, f"Gmsh's format {version} is not supported; export as 4.1 or 2.2")
    find = section_finder(path, content)
    if version == "4.1" and (find("PartitionedEntities") is not None):
        raise bad_input(path, "the mesh is partitioned; export it from Gmsh in one piece")
    nodes, elements = find("Nodes") or find("ParametricNodes"), find("Elements")
    if nodes is None or elements is None:
        missing = "$Nodes" if nodes is None else "$Elements"
        raise bad_input(path, f"there is no {missing} section. Is the file cut short?")
    if version == "4.1":
        tags, points = _nodes_4(nodes)
        blocks = list(_elements_4(elements, _physical_groups(find("Entities"))))
    else:
        check_count(count := nodes.count(), "nodes", nodes.error)
        is_plain = nodes.name == "Nodes"
        tags, points = nodes.numbered_points(count) if is_plain else _parametric_nodes(nodes, count)
        blocks = list(_elements_2(elements))
    nodes.finish()
    elements.finish()
    node_fault = numbered_fault(path, "node", tags)
    return RawMesh(path, points, node_fault, tags, blocks, "its physical groups")


def _parametric_nodes(section: Section, count: int) -> tuple[Ints, Floats]:
    """After each node come its entity's dimension and tag, and its place on a curve or surface."""
    records: list[tuple[Ints, Floats]] = [(np.empty(0, dtype=np.int64), np.empty((0, 3)))]
    for _ in range(count):
        records.append(section.numbered_points(1))
        dim, _ = section.integers(2)
        section.take(dim if dim in (1, 2) else 0, DOUBLE)
    tags, points = zip(*records, strict=True)
    return np.concatenate(tags), np.vstack(points)


def _elements_2(section: Section) -> Iterator[Block]:
    """Runs of records with the same type and number of tags, each run parsed at once.

    A text record is one element: tag, type, number of tags, tags, nodes. A binary record is a
    type, a count and a number of tags, then that many elements: tag, tags, nodes.
    """
    check_count(left := section.count(), "cells", section.error)
    while left > 0:
        start = section.position
        head = section.integers(3)
        section.position = start
        code, count, tags = head if section.is_binary else (head[1], 1, head[2])
        if count < 1 or tags < 0:
            raise section.error("an element has a negative count. Is the file damaged?")
        nodes = _element_type(section, code)[1]
        skipped, width = (3, 1 + tags + nodes) if section.is_binary else (0, 3 + tags + nodes)
        length = skipped + count * width

        ahead = section.peek(length * min(left // count, _RECORDS_AT_ONCE), INT)
        same = np.ones(len(ahead) // length, dtype=bool)
        for field in range(0 if section.is_binary else 1, 3):
            same &= ahead[field::length][: len(same)] == head[field]
        run = max(len(same) if same.all() else int(same.argmin()), 1)
        records = section.take(run * length, INT).reshape(run, length)
        rows = records[:, skipped:].reshape(-1, width)
        left -= len(rows)

        physical = rows[:, -nodes - tags] if tags else np.zeros(len(rows), dtype=int)
        positions = start + width * np.arange(len(rows))
        # Group 0 means none.
        for chosen, labels in ((physical != 0, physical), (physical == 0, None)):
            fault = _element_fault(section, rows[chosen, 0], positions[chosen])
            yield _block(code, rows[chosen], fault, None if labels is None else labels[chosen])


def _physical_groups(section: Section | None) -> Groups:
    groups: Groups = {}
    if section is None:
        return groups
    for dim, count in enumerate(section.integers(4, SIZE)):
        for _ in range(count):
            (tag,) = section.integers(1)
            section.take(6 if dim else 3, DOUBLE)  # Its bounding box.
            groups[dim, tag] = section.integers(section.integers(1, SIZE)[0])
            if dim:
                section.take(section.integers(1, SIZE)[0], INT)  # Its boundary.
    return groups


def _nodes_4(section: Section) -> tuple[Ints, Floats]:
    entities, total, _, _ = section.integers(4, SIZE)
    check_count(total, "nodes", section.error)
    tags, points = [np.empty(0, dtype=np.int64)], [np.empty((0, 3))]
    for _ in range(entities):
        dim, _, is_parametric = section.integers(3)
        (count,) = section.integers(1, SIZE)
        width = 3 + (max(dim, 0) if is_parametric else 0)
        tags.append(section.take(count, SIZE))
        points.append(section.take(count * width, DOUBLE).reshape(count, width)[:, :3])
    return np.concatenate(tags), np.vstack(points)


def _elements_4(section: Section, groups: Groups) -> Iterator[Block]:
    entities, total, _, _ = section.integers(4, SIZE)
    check_count(total, "cells", section.error)
    for _ in range(entities):
        dim, entity, code = section.integers(3)
        (count,) = section.integers(1, SIZE)
        width, start = 1 + _element_type(section, code)[1], section.position
        rows = section.take(count * width, SIZE).reshape(count, width)
        fault = _element_fault(section, rows[:, 0], start + width * np.arange(count))
        # A minus sign on a group only reverses the entity's orientation.
        labels = [np.full(count, abs(group)) for group in groups.get((dim, entity), []) if group]
        yield from [_block(code, rows, fault, of) for of in labels] or [_block(code, rows, fault)]


def _element_type(section: Section, code: int) -> tuple[str, int]:
    if code not in _TYPES:
        raise section.error(f"element type {code} is not supported; mesh with order 1 or 2")
    return _TYPES[code]


def _element_fault(section: Section, tags: Ints, positions: Ints) -> Fault:
    return lambda row, cause: section.error(f"in element {tags[row]}, {cause}", positions[row])


def _block(code: int, rows: Ints, fault: Fault, labels: Ints | None = None) -> Block:
    shape, count = _TYPES[code]
    return Block(shape, rows[:, -count:], fault, labels)
