"""From what a file holds to a `Mesh`: the one validation that all formats pass through."""

import logging
from collections.abc import Callable
from functools import partial
from itertools import combinations

import numpy as np

from fdot_prior.arrays import Floats, Ints
from fdot_prior.errors import bad_input
from fdot_prior.findings import report
from fdot_prior.io.meshes.facets import node_names
from fdot_prior.io.meshes.pieces import first_twins
from fdot_prior.io.meshes.raw_mesh import Block, RawMesh, check_count
from fdot_prior.mesh.mesh import MILLIMETRES_PER, Mesh, determinants
from fdot_prior.mesh.space import Space

log = logging.getLogger(__name__)

_SIMPLEX = {2: "triangle", 3: "tetrahedron"}
_LARGEST_COORDINATE = 1e12
# Shares of the cell's own size to the power dim, and of the mesh's extent.
_FLAT = 1e-12
_PLANAR = 1e-6
_CELLS_AT_ONCE = 2**13


def checked_mesh(raw: RawMesh, unit: str) -> Mesh:
    dim, blocks = _body_blocks(raw)
    check_count(len(raw.points), "nodes", partial(bad_input, raw.path))
    check_count(sum(len(block.nodes) for block in blocks), "cells", partial(bad_input, raw.path))
    points = _checked_points(raw)
    find_nodes = _node_finder(raw)
    nodes = [find_nodes(block) for block in blocks]
    cells = np.vstack([rows[:, : dim + 1] for rows in nodes])
    if dim == 2:
        _check_planar(raw, points[cells.ravel()])
    for block, rows in zip(blocks, nodes, strict=True):
        _check_not_flat(block, points[:, :dim], rows[:, : dim + 1])

    twins = first_twins(points, cells)
    kept, labels = _distinct_cells(raw, twins[cells], blocks)
    node_labels = raw.node_labels if labels is None else None
    if node_labels is not None:
        labels = _majority(node_labels[cells[kept]])
    midside = _midside_nodes(points, nodes, dim)
    midside[:, 1:] = twins[midside[:, 1:]]
    if len(merged := np.flatnonzero(twins != np.arange(len(twins)))):
        report(
            "mesh-nodes-merged",
            "note",
            f"{raw.path}: {len(merged):,} nodes lie on other nodes, so the mesh was not joined "
            "there. They are merged, and light passes through",
        )
        # As the middle of an edge from its twin to its twin, a node gets the twin's value.
        midside = np.vstack([midside, np.column_stack([merged, twins[merged], twins[merged]])])
    scale, space = _millimetres(raw, unit), Space(raw.space.axes)
    mesh = Mesh(points * scale, twins[cells[kept]], labels, node_labels, midside, unit, space=space)
    _describe(raw, mesh)
    return mesh


def _millimetres(raw: RawMesh, unit: str) -> float:
    """The length of the file's unit. MMC's files have a unit of 1 mm unless the user set one."""
    stated, typed = raw.space.millimetres, MILLIMETRES_PER[unit]
    if stated is None or stated in (1, typed):
        return typed
    if not 1e-9 < stated < 1e9 or unit != "mm":
        raise bad_input(
            raw.path, f"the file's length unit is {stated:g} mm, and mesh.unit is {unit}"
        )
    log.info("%s: the file's length unit is %g mm. Results are in mm", raw.path, stated)
    return stated


def _body_blocks(raw: RawMesh) -> tuple[int, list[Block]]:
    """The mesh's dimension, and the cells that have it. Those of its surface are not needed."""
    blocks = [block for block in raw.blocks if len(block.nodes)]
    dim = max((block.dim for block in blocks), default=0)
    if dim < 2:
        raise bad_input(raw.path, "there are no tetrahedra or triangles in the file")
    blocks = [block for block in blocks if block.dim == dim]
    for block in blocks:
        if block.shape != _SIMPLEX[dim]:
            raise block.fault(
                0,
                f"{block.shape} cells are not supported. Mesh the whole body with tetrahedra, or "
                "with triangles in 2D",
            )
        if block.nodes.ndim != 2 or block.nodes.shape[1] <= dim:
            raise block.fault(0, f"a {block.shape} needs {dim + 1} nodes")
    return dim, blocks


def _checked_points(raw: RawMesh) -> Floats:
    if len(raw.points) == 0:
        raise bad_input(raw.path, "there are no nodes in the file")
    points = np.asarray(raw.points, dtype=float)
    if (bad := np.argwhere(~(abs(points) < _LARGEST_COORDINATE))).size:
        cause = f"a coordinate is {points[tuple(bad[0])]:g}, and must be finite and below"
        raise raw.node_fault(bad[0, 0], f"{cause} {_LARGEST_COORDINATE:g}")
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def _node_finder(raw: RawMesh) -> Callable[[Block], Ints]:
    """A function from a block's node numbers to rows of `raw.points`."""
    numbers = raw.numbering
    if isinstance(numbers, int):
        numbers = np.arange(len(raw.points)) + numbers
    order = np.argsort(numbers, kind="stable")
    rising = numbers[order]
    if (twice := order[1:][np.diff(rising) == 0]).size:
        raise raw.node_fault(twice[0], f"node {numbers[twice[0]]} is defined twice")
    first, last = rising[0], rising[-1]
    has_gaps = last - first >= len(rising)

    def find(block: Block) -> Ints:
        nodes = block.nodes.astype(np.int64, copy=False)
        ranks = np.searchsorted(rising, nodes) if has_gaps else nodes - first
        if (bad := np.argwhere(rising.take(ranks, mode="clip") != nodes)).size:
            node = nodes[tuple(bad[0])]
            advice = ". Are the cells' nodes counted from 0?" if node == 0 else ""
            cause = f"there is no node {node}: the nodes are numbered from {first} to {last}"
            raise block.fault(bad[0, 0], cause + advice)
        return order[ranks]

    return find


def _check_planar(raw: RawMesh, corners: Floats) -> None:
    extent = np.ptp(corners, axis=0)
    if extent[2] > _PLANAR * extent.max():
        raise bad_input(
            raw.path,
            "this is only a surface: it has no tetrahedra, and its triangles are not in a plane of "
            "constant z, as those of a 2D mesh are. Mesh the volume inside it (in Gmsh, also put "
            "the volume in a physical group)",
        )


def _check_not_flat(block: Block, points: Floats, cells: Ints) -> None:
    dim, axes = points.shape[1], points.T.copy()
    for start in range(0, len(cells), _CELLS_AT_ONCE):
        corners = axes.take(cells[start : start + _CELLS_AT_ONCE].T, axis=1)
        sizes = np.sqrt(((corners[:, 1:] - corners[:, :1]) ** 2).sum(axis=(0, 1)))
        if (flat := start + np.flatnonzero(abs(determinants(corners)) <= _FLAT * sizes**dim)).size:
            nodes = ", ".join(map(str, block.nodes[flat[0], : dim + 1]))
            cause = f"the {block.shape} with nodes {nodes} is flat. Remove it, or mesh again"
            raise block.fault(flat[0], cause)


def _distinct_cells(raw: RawMesh, cells: Ints, blocks: list[Block]) -> tuple[Ints, Ints | None]:
    """The row where each cell first stands, and the label of the smallest group that it is in."""
    lengths = [len(block.nodes) for block in blocks]
    labelled = np.repeat([block.labels is not None for block in blocks], lengths)
    labels = np.zeros(len(cells), dtype=np.int64)
    if labelled.any():
        labels[labelled] = np.concatenate([b.labels for b in blocks if b.labels is not None])
    _, group, group_sizes = np.unique(labels[labelled], return_inverse=True, return_counts=True)
    rank = np.full(len(cells), len(cells) + 1)
    rank[labelled] = group_sizes[group]

    keys = node_names(cells).sum(axis=1)
    order = np.argsort(keys)
    starts = np.flatnonzero(np.append(True, np.diff(keys[order]) != 0))
    # Ties in rank go to the earlier row, which the remainder recovers.
    best = np.minimum.reduceat(rank[order] * len(cells) + order, starts) % len(cells)
    firsts = np.minimum.reduceat(order, starts)
    best = best[np.argsort(firsts)]
    if not labelled.any():
        return np.sort(firsts), None
    if len(best) < labelled.sum():
        log.info("%s: a cell with several labels takes that of the smallest group", raw.path)
    if bare := np.count_nonzero(~labelled[best]):
        report(
            "cells-without-label",
            "note",
            f"{raw.path}: {bare} cells have no label, and are given label 0",
        )
    return np.sort(firsts), labels[best]


def _majority(corner_labels: Ints) -> Ints:
    """The commonest label in each row, and the lowest of those that tie."""
    rising = np.sort(corner_labels, axis=1)
    votes = sum(rising == column[:, None] for column in rising.T)
    return rising[np.arange(len(rising)), np.argmax(votes, axis=1)]


def _midside_nodes(points: Floats, nodes: list[Ints], dim: int) -> Ints:
    """Formats order the edges in different ways, so each column takes the edge that it lies on."""
    edges = np.array(list(combinations(range(dim + 1), 2)))
    found: list[Ints] = [np.empty((0, 3), dtype=np.int64)]
    for rows in nodes:
        if rows.shape[1] == dim + 1 + len(edges):
            some = points[rows[:: max(len(rows) // 100, 1)]]
            gaps = some[:, dim + 1 :, None] - some[:, edges].mean(axis=2)[:, None]
            ends = edges[np.linalg.norm(gaps, axis=3).sum(axis=0).argmin(axis=1)]
            found.append(np.dstack([rows[:, dim + 1 :], rows[:, ends]]).reshape(-1, 3))
    table = np.vstack(found)
    return table[np.unique(table[:, 0], return_index=True)[1]]


def _describe(raw: RawMesh, mesh: Mesh) -> None:
    if mesh.dim == 2:
        log.info("%s: the triangles lie in a plane, so the problem is 2D", raw.path)
    if spare := len(mesh.points) - len(mesh.vertices):
        log.info(
            "%s: %d nodes are not the corner of a cell (%d are mid-side or merged), "
            "and carry no unknown",
            *(raw.path, spare, len(mesh.midside_nodes)),
        )
    if mesh.cell_labels is not None and len(labels := np.unique(mesh.cell_labels)) > 1:
        listed = ", ".join(map(str, labels[:12])) + (", ..." if len(labels) > 12 else "")
        log.info("%s: tissue labels %s, from %s", raw.path, listed, raw.label_origin)
