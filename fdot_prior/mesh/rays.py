"""Where rays first meet a surface of triangles."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from fdot_prior.arrays import Floats, Ints

if TYPE_CHECKING:
    from vtkmodules.vtkCommonDataModel import vtkStaticCellLocator

# VTK takes one ray at a time, as lists. Batches keep those lists small.
BATCH = 20_000
# A ray that passes this close to a triangle hits it, so none slips between two of them.
TOLERANCE = 1e-9


def first_hits(
    points: Floats, triangles: Ints, origins: Floats, directions: Floats
) -> tuple[Ints, Floats]:
    """Follow each ray forward from its origin to the first triangle, from either side.

    Args:
        points: (nodes, 3).
        triangles: (count, 3), rows of `points`.
        origins, directions: (rays, 3). Directions may have any length but zero.

    Returns:
        Each ray's triangle, or -1 for a miss; and (rays, 3), the barycentric weights of the
        triangle's corners at the hit, zero for a miss.
    """
    # In a box of size one about the origin, VTK's tolerances mean the same for every body.
    corners = np.asarray(points[triangles], dtype=float)
    low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    middle, size = (low + high) / 2, (high - low).max()
    corners = (corners - middle) / size
    half_box = (high - low) / (2 * size) + 1e-3
    locator = _locator(corners.tobytes())

    hit = np.full(len(origins), -1)
    weights = np.zeros((len(origins), 3))
    for first in range(0, len(origins), BATCH):
        batch = slice(first, first + BATCH)
        rays, starts, ends = _clip((origins[batch] - middle) / size, directions[batch], half_box)
        found, fractions = _cast(locator, starts, ends)
        met = found >= 0
        places = (starts + fractions[:, None] * (ends - starts))[met]
        hit[first + rays] = found
        weights[first + rays[met]] = _barycentric(corners[found[met]], places)
    return hit, weights


@lru_cache(maxsize=1)  # All views of a body share it.
def _locator(coordinates: bytes) -> "vtkStaticCellLocator":
    from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData, vtkStaticCellLocator

    corners = np.frombuffer(coordinates).reshape(-1, 3, 3)
    nodes, cells, surface = vtkPoints(), vtkCellArray(), vtkPolyData()
    nodes.SetData(numpy_to_vtk(corners.reshape(-1, 3), deep=True))
    cells.SetData(3, numpy_to_vtkIdTypeArray(np.arange(3 * len(corners)), deep=True))
    surface.SetPoints(nodes)
    surface.SetPolys(cells)
    # vtkCellLocator can be faster, but in VTK 9.3 its hit is not always the first.
    locator = vtkStaticCellLocator()
    locator.SetDataSet(surface)
    locator.BuildLocator()
    return locator


def _clip(origins: Floats, directions: Floats, half_box: Floats) -> tuple[Ints, Floats, Floats]:
    """The rays that cross the box, and the two ends of the part of each that lies in it."""
    with np.errstate(divide="ignore", invalid="ignore"):
        low, high = (-half_box - origins) / directions, (half_box - origins) / directions
    enter = np.minimum(low, high).max(axis=1).clip(min=0)
    leave = np.maximum(low, high).min(axis=1)
    rays = np.flatnonzero(enter < leave)
    origins, directions = origins[rays], directions[rays]
    return rays, origins + enter[rays, None] * directions, origins + leave[rays, None] * directions


def _cast(locator: "vtkStaticCellLocator", starts: Floats, ends: Floats) -> tuple[Ints, Floats]:
    """The first triangle on each segment or -1, and how far along the segment it lies."""
    from vtkmodules.vtkCommonCore import reference
    from vtkmodules.vtkCommonDataModel import vtkGenericCell

    fraction, triangle = reference(0.0), reference(0)
    outputs = (fraction, [0.0] * 3, [0.0] * 3, reference(0), triangle, vtkGenericCell())
    found, fractions = np.full(len(starts), -1), np.zeros(len(starts))
    for ray, (start, end) in enumerate(zip(starts.tolist(), ends.tolist(), strict=True)):
        if locator.IntersectWithLine(start, end, TOLERANCE, *outputs):
            found[ray], fractions[ray] = triangle.get(), fraction.get()
    return found, fractions


def _barycentric(corners: Floats, places: Floats) -> Floats:
    """Each corner's weight is the share of the area that lies opposite it."""
    spokes = corners - places[:, None]
    areas = np.linalg.norm(np.cross(spokes[:, [1, 2, 0]], spokes[:, [2, 0, 1]]), axis=2)
    return areas / areas.sum(axis=1, keepdims=True)
