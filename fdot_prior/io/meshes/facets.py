"""Which cells are neighbours, and the surface that is left over."""

from dataclasses import dataclass

import numpy as np

from fdot_prior.arrays import Floats, Ints
from fdot_prior.mesh.surface import Surface, area_vectors


def node_names(cells: Ints) -> Ints:
    """Random 64-bit numbers. Their sum names a set of nodes, and sorts far faster than rows do."""
    names = np.random.default_rng(0).integers(2**64, size=int(cells.max()) + 1, dtype=np.uint64)
    return names.take(cells)


@dataclass(frozen=True, eq=False)
class Facets:
    """A facet is numbered (dim + 1) * cell + corner, by the corner that it lies opposite.

    Attributes:
        shared: (2, pairs): the facets that are the same, seen from two cells.
        lone: Those of only one cell, which make the surface.
    """

    cells: Ints
    shared: Ints
    lone: Ints

    @classmethod
    def of(cls, cells: Ints) -> "Facets":
        names = node_names(cells)
        keys = np.subtract(names.sum(axis=1, keepdims=True), names, out=names).ravel()
        order = np.argsort(keys)
        keys.sort()
        same = keys[1:] == keys[:-1]
        has_twin = np.pad(same, (0, 1)) | np.pad(same, (1, 0))
        return cls(cells, np.array([order[:-1][same], order[1:][same]]), order[~has_twin])

    def cell_of(self, facets: Ints) -> Ints:
        return facets // self.cells.shape[1]

    def surface(self, points: Floats) -> Surface:
        """Its facets are in the order of `lone`."""
        count = self.cells.shape[1]
        cell, opposite = np.divmod(self.lone, count)
        nodes = self.cells[cell[:, None], (opposite[:, None] + np.arange(1, count)) % count]
        inward = points[self.cells[cell, opposite]] - points[nodes[:, 0]]
        flipped = (area_vectors(points[nodes]) * inward).sum(axis=1) > 0
        nodes[flipped] = nodes[flipped, ::-1]
        used, position = np.unique(nodes, return_inverse=True)
        return Surface(points[used], position.reshape(nodes.shape), used)
