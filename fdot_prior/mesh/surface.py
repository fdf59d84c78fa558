"""The surface of a body, and the point of it that is nearest to another."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array

from fdot_prior.arrays import Floats, Ints

if TYPE_CHECKING:
    from scipy.spatial import KDTree


@dataclass(frozen=True, eq=False)
class Surface:
    """Triangles, or segments in 2D, oriented so that their normals point outward.

    Attributes:
        points: (nodes, 3), with z = 0 in 2D.
        facets: (facets, dim), as rows of `points`.
        dofs: The global number of each point's unknown.
    """

    points: Floats
    facets: Ints
    dofs: Ints

    @cached_property
    def area_vectors(self) -> Floats:
        return area_vectors(self.points[self.facets])

    @cached_property
    def node_areas(self) -> Floats:
        """The integral of each node's hat function over the surface."""
        corners = self.facets.shape[1]
        shares = np.repeat(np.linalg.norm(self.area_vectors, axis=1) / corners, corners)
        return np.bincount(self.facets.ravel(), shares)

    @cached_property
    def node_normals(self) -> Floats:
        sums = np.zeros_like(self.points)
        np.add.at(sums, self.facets, self.area_vectors[:, None])
        return sums / np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), np.finfo(float).tiny)

    @cached_property
    def facet_sizes(self) -> Floats:
        """The longest edge of each facet."""
        corners = self.points[self.facets]
        return np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)

    @cached_property
    def _centres(self) -> "tuple[KDTree, float]":
        """A search tree of the facets' centres, and how far a facet reaches from its own."""
        from scipy.spatial import KDTree

        corners = self.points[self.facets]
        centres = corners.mean(axis=1)
        return KDTree(centres), np.linalg.norm(corners - centres[:, None], axis=2).max()

    @cached_property
    def extents(self) -> Floats:
        """The sides of the bounding box; two of them in 2D."""
        return np.ptp(self.points, axis=0)[: self.facets.shape[1]]

    @cached_property
    def _edges(self) -> csr_array:
        """The length of each edge, by its two ends."""
        ends, others = self.facets.ravel(), np.roll(self.facets, 1, axis=1).ravel()
        count = np.int64(len(self.points))
        keys = np.unique(np.r_[ends * count + others, others * count + ends])
        ends, others = np.array(np.divmod(keys, count), dtype=np.int32)
        lengths = np.linalg.norm(self.points[ends] - self.points[others], axis=1)
        return csr_array((lengths, (ends, others)), shape=(len(self.points),) * 2)

    def walking_distances(self, starts: Ints, limit: float) -> Floats:
        """Along edges, from the nearest of these nodes to each node; infinite beyond `limit`."""
        from scipy.sparse.csgraph import dijkstra

        return dijkstra(self._edges, indices=starts, limit=limit, min_only=True)

    def nearest(self, point: Floats) -> tuple[int, Floats]:
        """The facet that holds the nearest point, and that point's barycentric weights."""
        tree, reach = self._centres
        candidates = tree.query_ball_point(point, tree.query(point)[0] + reach, return_sorted=True)
        corners = self.points[self.facets[candidates]]

        # The nearest point lies inside a face of some dimension: a corner, an edge or a triangle.
        count = corners.shape[1]
        faces = [list(f) for size in range(count) for f in combinations(range(count), size + 1)]
        weights = np.zeros((len(faces), len(candidates), count))
        for k, face in enumerate(faces):
            weights[k][:, face] = _projection_weights(corners[:, face], point)
        gaps = np.linalg.norm(np.einsum("kfc,fcx->kfx", weights, corners) - point, axis=2)
        gaps[(weights < 0).any(axis=2)] = np.inf
        k, best = np.unravel_index(gaps.argmin(), gaps.shape)
        return int(candidates[best]), weights[k, best]


def area_vectors(corners: Floats) -> Floats:
    """Each facet's normal times its area, from its corners: (facets, dim, 3)."""
    first = corners[:, 1] - corners[:, 0]
    if corners.shape[1] == 2:
        return np.cross(first, [0.0, 0.0, 1.0])
    return np.cross(first, corners[:, 2] - corners[:, 0]) / 2


def _projection_weights(corners: Floats, point: Floats) -> Floats:
    """Barycentric weights of the projection of `point` on each simplex's affine hull."""
    edges = corners[:, 1:] - corners[:, :1]
    gram = edges @ edges.transpose(0, 2, 1)
    along = np.linalg.solve(gram, edges @ (point - corners[:, 0])[..., None])[..., 0]
    return np.column_stack([1 - along.sum(axis=1), along])
