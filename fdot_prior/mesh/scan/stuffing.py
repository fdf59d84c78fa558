"""Fill a smooth surface with tetrahedra, by Labelle and Shewchuk's isosurface stuffing (2007).

Lattice nodes near the surface move onto it, and the cells that it still crosses are cut. No cut
is near a node, so no cell is flat. Where that would tear the body or pinch its surface, nodes are
pinned inside, which thickens the body there by a part of a cell.
"""

import numpy as np

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.errors import InputError
from fdot_prior.mesh.mesh import Mesh
from fdot_prior.mesh.scan.lattice import EDGES, Lattice, joined, lattice_around
from fdot_prior.mesh.scan.outline import Outline
from fdot_prior.mesh.scan.quality import (
    FACES,
    dihedral_angles,
    lone_faces,
    pinched_nodes,
    positive_cells,
    signed_volumes,
)

# The least share of a long and of a short edge that lies between a node and a cut.
_CLEAR_LONG, _CLEAR_SHORT = 0.28511, 0.39882
# A cell with all its corners on the surface is kept if its angles, in degrees, are within these.
_FAIR_ANGLES = (15.0, 155.0)


def stuff(outline: Outline, size: float, solid: bool) -> Mesh:
    """One manifold body, with positive cells. If `solid`, it has no cavity."""
    lattice = lattice_around(outline, size)
    inside = outline.holds(lattice.points)
    if not inside.any():
        raise InputError(f"the body is too thin for mesh.size = {size:g}. Choose a smaller size")
    pinned = lattice.bridges(inside, outline.nearness(lattice.points))
    while True:  # Each pass pins more nodes, and with all of them pinned there is no fault.
        inside |= pinned
        if solid:
            spaces = lattice.pieces(~inside)
            inside |= spaces != spaces[0]
        points, cells, on_surface = _fit(lattice, outline, inside, pinned)
        faults = _faults(lattice, inside, cells, on_surface)
        faults = faults[faults < len(pinned)]
        if pinned[faults].all():
            break
        pinned[faults] = True

    pieces = _pieces(cells, len(points))[cells[:, 0]]
    used, cells = np.unique(cells[pieces == np.bincount(pieces).argmax()], return_inverse=True)
    return Mesh(points[used], positive_cells(points[used], cells.reshape(-1, 4)))


def _fit(
    lattice: Lattice, outline: Outline, inside: Bools, pinned: Bools
) -> tuple[Floats, Ints, Bools]:
    """The lattice's points and then the cuts, the cells inside, and which points are surface."""
    edges = lattice.edges[np.not_equal(*inside[lattice.edges].T)]
    edges = np.where(inside[edges[:, :1]], edges, edges[:, ::-1])
    inner, outer = lattice.points[edges.T]
    is_long = np.equal(*lattice.is_centre[edges].T)
    clear = np.where(is_long, _CLEAR_LONG, _CLEAR_SHORT)
    share = np.maximum(outline.crossings(inner, outer), clear * pinned[edges[:, 0]])
    cuts = inner + share[:, None] * (outer - inner)

    crowded = np.flatnonzero(np.minimum(share, 1 - share) < clear)
    nodes = edges[crowded, (share[crowded] > 0.5).astype(int)]
    nearest = np.argsort(np.sum((cuts[crowded] - lattice.points[nodes]) ** 2, 1), kind="stable")
    moved, first = np.unique(nodes[nearest], return_index=True)
    points = np.vstack([lattice.points, cuts])
    points[moved] = cuts[crowded[nearest[first]]]
    signs = np.pad(np.where(inside, 1, -1).astype(np.int8), (0, len(cuts)))
    signs[moved] = 0

    # This order of cutting gives the diagonals for which the angles' bounds were proved.
    turns = np.where(is_long, 0, 1 + np.not_equal(*lattice.is_odd[edges].T))
    order = np.argsort(turns, kind="stable")
    corner_signs = signs[lattice.cells]
    cells = _cut(lattice.cells[corner_signs.max(axis=1) > 0], signs, edges, order)
    shallow = lattice.cells[~corner_signs.any(axis=1)]
    angles = dihedral_angles(points[shallow])
    fair = (angles.min(axis=1) > _FAIR_ANGLES[0]) & (angles.max(axis=1) < _FAIR_ANGLES[1])
    fair &= signed_volumes(points[shallow]) * signed_volumes(lattice.points[shallow]) > 0
    fair &= outline.holds(points[shallow].mean(axis=1))
    return points, np.vstack([cells, shallow[fair]]), signs == 0


def _cut(cells: Ints, signs: Ints, edges: Ints, order: Ints) -> Ints:
    """Split cells at the cuts on `edges`, in that `order`, and keep the parts that are inside.

    Neighbours split the face between them alike, because they follow the same order.
    """
    count = len(signs)
    keys = np.sort(edges, axis=1) @ [count, 1]  # Rising, as the lattice's edges are.
    rank, done = np.argsort(order), []
    while len(cells):
        whole = signs[cells].min(axis=1) >= 0
        done.append(cells[whole])
        cells = cells[~whole]
        ends = np.sort(cells[:, EDGES], axis=2)
        edge = np.searchsorted(keys, ends @ [count, 1]).clip(max=len(keys) - 1)
        first = np.where(signs[ends].prod(axis=2) < 0, rank[edge], len(keys)).argmin(axis=1)
        rows = np.arange(len(cells))
        halves = np.stack([cells, cells])
        for half, corner in zip(halves, EDGES[first].T, strict=True):
            half[rows, corner] = count - len(edges) + edge[rows, first]
        cells = halves[signs[halves].max(axis=2) > 0]
    return np.vstack([cells, *done])


def _faults(lattice: Lattice, inside: Bools, cells: Ints, on_surface: Bools) -> Ints:
    """The nodes where the surface is pinched, or where the body has come apart."""
    faces = cells[on_surface[cells].sum(axis=1) > 2][:, FACES].reshape(-1, 3)
    pinched = pinched_nodes(lone_faces(faces[on_surface[faces].all(axis=1)]))
    within = lattice.edges[inside[lattice.edges].all(axis=1)]
    pieces = _pieces(cells, len(on_surface))
    torn = within[np.not_equal(*pieces[within].T)].ravel()
    # The torn-off side is tried first, so that a stray node leaves its neighbours as they are.
    stray = torn[pieces[torn] != np.bincount(pieces).argmax()]
    return np.concatenate([pinched, stray if on_surface[stray].any() else torn])


def _pieces(cells: Ints, count: int) -> Ints:
    return joined(cells[:, EDGES[:3]].reshape(-1, 2), count)
