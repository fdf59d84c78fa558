"""Meshes whose parts are not joined. Light passes only between cells that share their nodes."""

from itertools import combinations
from pathlib import Path

import numpy as np

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.errors import bad_input
from fdot_prior.findings import Severity, report
from fdot_prior.io.meshes.facets import Facets
from fdot_prior.mesh.mesh import Mesh

# Nodes coincide within this share of a typical edge, which allows for six written digits.
_SAME_PLACE = 2e-3
# A facet is buried if there is tissue this share of its size in front of it.
_IN_FRONT = 0.02
_NEAREST_CELLS, _SAMPLE = 12, 50_000
# Shares of a surface. Folds of a sound mesh bury less than the first.
_SOME, _MUCH = 0.01, 0.1
# A piece with less than this share of the volume and no label of its own is a crumb.
_CRUMB = 1e-4
_CURE = (
    "Mesh all the tissues together, so that they share their faces (in Gmsh, use "
    "BooleanFragments; in COMSOL, Form Union)"
)


def first_twins(points: Floats, cells: Ints) -> Ints:
    """For each node, the first corner at the same place. That is mostly the node itself."""
    from scipy.spatial import KDTree

    twins, used = np.arange(len(points)), np.flatnonzero(np.bincount(cells.ravel()))
    tree = KDTree(points[used], balanced_tree=False)

    def edges(end: int, other_end: int, step: int = 1) -> Floats:
        return np.linalg.norm(points[cells[::step, end]] - points[cells[::step, other_end]], axis=1)

    reach = _SAME_PLACE * np.median(edges(0, 1, len(cells) // _SAMPLE + 1))
    if len(tree.query_pairs(reach, output_type="ndarray")):
        # No cell may lose an edge.
        shortest = min(edges(*ends).min() for ends in combinations(range(cells.shape[1]), 2))
        pairs = tree.query_pairs(min(reach, shortest / 10), output_type="ndarray")
        groups = _components(pairs.T, len(used))
        twins[used] = used[np.unique(groups, return_index=True)[1]][groups]
    return twins


def check_joined(path: Path, mesh: Mesh) -> None:
    """Refuse pieces that lie in or against each other, and report other gaps in the tissue."""
    facets = Facets.of(mesh.cells)
    piece = _components(facets.cell_of(facets.shared), len(mesh.cells))
    shares = np.bincount(piece, mesh.cell_volumes) / mesh.cell_volumes.sum()
    main, owner = shares.argmax(), piece[facets.cell_of(facets.lone)]

    surface = facets.surface(mesh.points)
    areas = np.linalg.norm(surface.area_vectors, axis=1)
    steps = _IN_FRONT * areas ** (1 / (mesh.dim - 1)) / areas
    probes = surface.points[surface.facets].mean(axis=1) + steps[:, None] * surface.area_vectors
    buried = _in_cells(probes, mesh.points[:, : mesh.dim], mesh.cells)
    if len(shares) > 1:
        # Around a finely meshed piece, the nearest cells are all its own.
        rest = owner != main
        buried[rest] |= _in_cells(
            probes[rest], mesh.points[:, : mesh.dim], mesh.cells[piece == main]
        )
        buried_share = np.bincount(owner, areas * buried, len(shares))
        matters = shares > _CRUMB
        if (labels := mesh.cell_labels) is not None:
            matters[piece[~np.isin(labels, labels[piece == main])]] = True
        stuck = matters & (buried_share > _MUCH * np.bincount(owner, areas, len(shares)))
        stuck[main] = False
        described = _described(mesh, piece, shares)
        if stuck.any():
            cause = "They overlap or touch, but share no faces, so no light passes between them"
            raise bad_input(path, f"{described}. {cause}. {_CURE}")
        report(
            "mesh-in-pieces",
            "doubtful" if shares[main] < 1 - _SOME else "note",
            f"{path}: {described}. No light passes between them, so a piece without optodes has "
            "no image. If they are one body, join them; if not, remove the stray ones",
        )
    if (share := areas[buried].sum() / areas.sum()) > _SOME:
        severity: Severity = "bad" if share > _MUCH else "doubtful"
        report(
            "mesh-not-joined",
            severity,
            f"{path}: {share:.0%} of the mesh's surface lies inside the tissue, for example at "
            f"{_place(probes[buried][0], mesh.dim)} mm. Light is lost there as if into air. "
            + _CURE,
        )


def _components(links: Ints, count: int) -> Ints:
    """The number of each item's group, from (2, links) items that belong together."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(links.shape[1], dtype=bool), tuple(links)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def _in_cells(probes: Floats, points: Floats, cells: Ints) -> Bools:
    """Whether each probe lies in one of the cells nearest to it."""
    from scipy.spatial import KDTree

    probes = probes[:, : points.shape[1]]
    centres = sum(points.take(corner, axis=0) for corner in cells.T) / cells.shape[1]
    ranks = range(1, min(_NEAREST_CELLS, len(cells)) + 1)
    found = np.zeros(len(probes), dtype=bool)
    tree = KDTree(centres, 32, compact_nodes=False, balanced_tree=False)
    for nearby in tree.query(probes, list(ranks))[1].T:
        corners = points[cells[nearby]]
        edges = corners[:, 1:] - corners[:, :1]
        weights = np.linalg.solve(edges.mT, (probes - corners[:, 0])[..., None])[..., 0]
        found |= (weights.min(axis=1) > -1e-9) & (weights.sum(axis=1) < 1 + 1e-9)
    return found


def _described(mesh: Mesh, piece: Ints, shares: Floats) -> str:
    parts = []
    for number in np.argsort(-shares, kind="stable")[:3]:
        chosen = piece == number
        middle = mesh.points[mesh.cells[chosen, 0]].mean(axis=0)
        part = f"{100 * shares[number]:.3g} % around {_place(middle, mesh.dim)} mm"
        if mesh.cell_labels is not None:
            part += f", label {', '.join(map(str, np.unique(mesh.cell_labels[chosen])[:6]))}"
        parts.append(part)
    more = "; ..." if len(shares) > len(parts) else ""
    return f"the mesh is in {len(shares):,} pieces ({'; '.join(parts)}{more})"


def _place(point: Floats, dim: int) -> str:
    return "(" + ", ".join(f"{x:.3g}" for x in point[:dim].round(6) + 0.0) + ")"
