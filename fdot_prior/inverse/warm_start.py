"""An image's inclusions, as columns for the next fit of the same frame or of a later one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from fdot_prior.arrays import Floats, Ints
from fdot_prior.inverse.yield_parts import Inclusions
from fdot_prior.mesh.edges import edge_graph
from fdot_prior.mesh.refinement import ImageMesh
from fdot_prior.mesh.window import Window, gather_window

# The inclusions are this many connected regions at most, above this share of the peak.
MOST_INCLUSIONS, OUTLINE = 20, 0.02
# An inclusion's core falls by so many e-folds at its root mean square radius.
CORE = 2.5


@dataclass(frozen=True, eq=False)
class WarmStart:
    """A finished compact part, on its own mesh. Every method is collective.

    A draft is offered to a fit of its own readings.
    """

    mesh: ImageMesh
    compact: Floats
    is_draft: bool = False

    @cached_property
    def offer(self) -> Inclusions:
        changes = [
            shape * moment
            for shape, (offsets, squares) in zip(self._inclusions, self._moments, strict=True)
            for moment in (squares - 1, *offsets)
        ]
        shapes, moments = (
            csr_array(np.reshape([*map(self.mesh.load, own)], (len(own), self.mesh.light.size)))
            for own in (self._shapes, changes)
        )
        return Inclusions(shapes, moments, self.is_draft)

    def at_levels(self, levels: Floats) -> Floats:
        return levels @ self._shapes

    @cached_property
    def _shapes(self) -> Floats:
        """A draft is no narrower than the hats that it came from. So its cores are offered too."""
        pairs = zip(self._inclusions, self._moments, strict=True)
        cores = [shape * np.exp(-CORE * squares) for shape, (_, squares) in pairs]
        return np.vstack([self._inclusions, *cores[: len(cores) * self.is_draft]])

    @cached_property
    def _moments(self) -> list[tuple[Floats, Floats]]:
        """For each inclusion, the offsets from its centre, and their squares over their mean."""
        domain = self.mesh.domain
        found: list[tuple[Floats, Floats]] = []
        for shape in self._inclusions:
            weights = np.abs(shape) * domain.node_volumes
            weights /= domain.sum(weights)
            offsets = (domain.points - domain.total(weights @ domain.points)).T[: domain.dim]
            squares = (offsets**2).sum(axis=0)
            if domain.sum(shape != 0) == 1:  # Its offset is only rounding error.
                offsets, squares = 0 * offsets, np.ones(len(squares))
            found.append((offsets, squares / domain.dot(weights, squares)))
        return found

    @cached_property
    def _inclusions(self) -> Floats:
        """They add up to the compact part."""
        domain, u = self.mesh.domain, self.compact
        if not domain.max(np.abs(u)):
            return np.zeros((0, len(u)))
        glows = np.abs(u) > OUTLINE * domain.max(np.abs(u))
        window = gather_window(domain, domain.cells_at(glows), u * glows)
        points, regions = domain.comm.bcast(_regions(window) if window else None)
        # The faint rest goes with the region that is nearest.
        nearest = np.zeros(len(u), dtype=int)
        rest = np.flatnonzero(u)
        nearest[rest] = regions[KDTree(points).query(domain.points[rest])[1]]
        return u * (nearest == np.arange(regions.max() + 1)[:, None])


def _regions(window: Window) -> tuple[Floats, Ints]:
    """The points of the largest connected regions, and the region of each."""
    from scipy.sparse.csgraph import connected_components

    [u] = window.fields
    nodes = np.flatnonzero(u)
    regions = connected_components(edge_graph(window.mesh, nodes), directed=False)[1]
    ranks = np.argsort(np.argsort(-np.bincount(regions, np.abs(u[nodes]))))[regions]
    return window.mesh.points[nodes[ranks < MOST_INCLUSIONS]], ranks[ranks < MOST_INCLUSIONS]
