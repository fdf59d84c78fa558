"""From an image with blurred edges to a mesh that can hold sharp ones, and a start on it."""

import logging
from itertools import count

import numpy as np

from fdot_prior.arrays import Bools, Floats
from fdot_prior.inverse.yield_prior import YieldPrior
from fdot_prior.mesh.refinement import ImageMesh, RefinedMesh

logger = logging.getLogger(__name__)

# The start has edges this many times as steep, about this share of their height. That is below a
# half, since blurring a round inclusion moves its half height inward.
STEEPNESS, MIDDLE = 4, 0.4
# A cell is refined if it holds this share of its edge's height. An edge counts as no lower than
# this share of the highest.
EDGE, LOW_EDGE = 0.5, 0.25
# Unless told how often, refine up to this many times, and only cells larger than this many lengths.
MOST_LEVELS, FINE_ENOUGH = 2, 0.6
# And only while the mesh gains at most this many times its cells, or this many cells.
MOST_GROWTH, SPARE_CELLS = 3, 400_000


def refined_start(
    mesh: ImageMesh, prior: YieldPrior, u: Floats, levels: int | None
) -> tuple[ImageMesh, Floats]:
    """`mesh` refined `levels` times at the edges of u, and u on it. None chooses. Collective."""
    bounds = prior.range_nearby(u)
    for level in count():
        start, low, high = map(mesh.interpolate, (u, *bounds))
        if prior.sharpens:
            start = steepened(start, low, high)
        if level == (MOST_LEVELS if levels is None else levels):
            break
        marked = _at_edges(mesh, start, high - low)
        if levels is None:
            marked = _worth_refining(mesh, marked, prior.length)
        if not mesh.domain.sum(marked):
            break
        mesh = RefinedMesh(mesh, marked)
    return mesh, start


def steepened(u: Floats, low: Floats, high: Floats) -> Floats:
    """u with each edge drawn in to its middle. Lagged steps would take long to do that."""
    height = np.divide(u - low, high - low, out=np.zeros_like(u), where=high > low).clip(0, 1)
    above, below = (height / MIDDLE) ** STEEPNESS, ((1 - height) / (1 - MIDDLE)) ** STEEPNESS
    return np.where(u == 0, 0.0, low + (high - low) * above / (above + below))


def _at_edges(mesh: ImageMesh, u: Floats, heights: Floats) -> Bools:
    domain, corners = mesh.domain, np.ascontiguousarray(mesh.domain.cell_dofs.T)
    least = domain.with_ghosts(np.maximum(heights, LOW_EDGE * domain.max(heights)))
    return np.ptp(domain.with_ghosts(u)[corners], axis=0) > EDGE * least[corners].max(axis=0)


def _worth_refining(mesh: ImageMesh, marked: Bools, length: float) -> Bools:
    domain, coarse = mesh.domain, marked.copy()
    coarse[marked] = domain.cell_sizes(marked) > FINE_ENOUGH * length
    given = domain.comm.allreduce(len(mesh.light.cell_dofs))
    gain = domain.sum(np.where(coarse, 2**domain.dim, 1)) - given
    if gain > max(MOST_GROWTH * given, SPARE_CELLS):
        logger.info("The image has too many edges to be refined further; image.refine can insist")
        return np.zeros_like(marked)
    return coarse
