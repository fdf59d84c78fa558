"""How far an image is from a known phantom. Each figure is None without one that glows."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from fdot_prior.analysis.drawn_phantom import DrawnPhantom
from fdot_prior.arrays import Bools, Floats
from fdot_prior.mesh.mesh import Mesh
from fdot_prior.mesh.phantom import PhantomSettings, phantom_values
from fdot_prior.mesh.solids import cell_spans, spread_over_simplex
from fdot_prior.mesh.volume import Volume

# Quadrature points in each cell that an edge may cut. No polynomial rule suits a jump, but the
# errors of many cells cancel.
MOST_POINTS, FEWEST_POINTS, POINTS_IN_ALL = 256, 16, 1_000_000
_CELLS_PER_CHUNK = 2048


def true_error(
    mesh: Mesh, values: Floats, phantom: PhantomSettings | None, scan: Volume | None = None
) -> float | None:
    """In the L2 norm, against the phantom itself. Unlike the others, it can compare meshes."""
    if phantom is None:
        return None
    if not phantom.is_plain:
        return DrawnPhantom(phantom, mesh, scan).error_of(values)
    squared_span = cell_spans(mesh) ** 2
    cut = np.zeros(len(mesh.cells), dtype=bool)
    for sphere in phantom.spheres:
        offsets = mesh.points[:, : len(sphere.center)] - sphere.center
        outside = np.einsum("ij,ij->i", offsets, offsets) - sphere.radius**2
        # A sphere may bulge into a cell between its corners, but no further than this.
        near = np.flatnonzero(mesh.over_cells(partial(np.min, axis=0), outside) < squared_span / 4)
        cut[near] |= outside[mesh.cells[near]].max(axis=1) > 0
    error = field_error(mesh, values, partial(phantom_values, phantom), cut)
    return None if math.isnan(error) else error


def field_error(
    mesh: Mesh, values: Floats, truth_at: Callable[[Floats], Floats], varies: Bools
) -> float:
    """Against a function of points that is constant in every cell but those where it `varies`."""
    cells, volumes = mesh.cells[~varies], mesh.cell_volumes[~varies]
    truth = truth_at(mesh.points)[cells[:, 0]]
    gaps = values[cells] - truth[:, None]
    squares = (gaps**2).sum(axis=1) + gaps.sum(axis=1) ** 2
    error, whole = volumes @ squares / ((mesh.dim + 1) * (mesh.dim + 2)), volumes @ truth**2

    rest = np.flatnonzero(varies)
    count = min(max(POINTS_IN_ALL // (len(rest) + 1), FEWEST_POINTS), MOST_POINTS)
    weights = spread_over_simplex(mesh.dim, count)
    for chunk in np.array_split(rest, len(rest) // _CELLS_PER_CHUNK + 1):
        cells, volumes = mesh.cells[chunk], mesh.cell_volumes[chunk]
        truth = truth_at((weights @ mesh.points[cells]).reshape(-1, 3)).reshape(-1, len(weights))
        error += volumes @ ((values[cells] @ weights.T - truth) ** 2).mean(axis=1)
        whole += volumes @ (truth**2).mean(axis=1)
    return math.sqrt(error / whole) if whole else math.nan


def relative_error(mesh: Mesh, values: Floats, truth: Floats | None) -> float | None:
    """In the L2 norm, against the phantom's nodal values."""
    if truth is None or not truth.any():
        return None
    return mesh.l2_norm(values - truth) / mesh.l2_norm(truth)


def nodal_error(mesh: Mesh, values: Floats, truth: Floats | None) -> float | None:
    """With every node counted alike, as in the paper."""
    if truth is None or not truth.any():
        return None
    used = mesh.vertices
    return float(np.linalg.norm((values - truth)[used]) / np.linalg.norm(truth[used]))
