"""Refining a mesh of plain arrays by halving edges.

Not by `dolfinx.mesh.refine`, which spreads to further cells and rebuilds the whole mesh: it took
23 s to add 36,000 nodes to 272,000.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from fdot_prior.arrays import Bools, Ints
from fdot_prior.mesh.edges import corner_pairs, edges_of
from fdot_prior.mesh.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Bisection:
    """A mesh that came from a coarser one, whose nodes it lists first.

    Attributes:
        hats: (nodes, coarse nodes): it interpolates.
        origins: For each cell, the coarse one that holds it.
    """

    mesh: Mesh
    hats: csr_array
    origins: Ints

    @classmethod
    def of(cls, coarse: Mesh) -> Self:
        return cls(
            coarse, eye_array(len(coarse.points), format="csr"), np.arange(len(coarse.cells))
        )

    def halved(self, marked: Bools) -> Self:
        """With all edges of the `marked` cells halved. Only the cells around those edges change."""
        points, cells = self.mesh.points, self.mesh.cells
        ends, cell_edges = edges_of(cells, len(points))
        cut = np.flatnonzero(np.bincount(cell_edges[marked].ravel()))
        one, other = points[ends[:, cut]]
        # The longest go first. Ties go by place, so that the nodes' numbering does not matter.
        cut = cut[np.lexsort((*(one + other).T, -((one - other) ** 2).sum(axis=1)))]
        starts, shape = 2 * np.arange(len(cut) + 1), (len(cut), len(points))
        means = csr_array((np.full(2 * len(cut), 0.5), ends[:, cut].T.ravel(), starts), shape)
        middles = np.full(ends.shape[1], _UNCUT, np.int32)
        middles[cut] = len(points) + np.arange(len(cut))
        cells, origins = _split(cells, middles[cell_edges], self.origins)
        hats = vstack([self.hats, means @ self.hats], format="csr")
        return type(self)(Mesh(np.vstack([points, means @ points]), cells), hats, origins)


_UNCUT = np.iinfo(np.int32).max


def _split(cells: Ints, middles: Ints, origins: Ints) -> tuple[Ints, Ints]:
    """Cut each cell at its lowest middle, and so on. Neighbours then cut a shared face alike."""
    pairs, done = corner_pairs(cells.shape[1]), []
    meets_corner = (pairs == np.arange(cells.shape[1])[:, None, None]).any(axis=1)
    while len(cells):
        edge = middles.argmin(axis=1)
        middle = middles[np.arange(len(cells)), edge]
        whole, cut = np.flatnonzero(middle == _UNCUT), np.flatnonzero(middle != _UNCUT)
        done.append((cells.take(whole, axis=0), origins[whole]))
        twice, replaced = np.tile(cut, 2), pairs[:, edge[cut]].ravel()
        cells, middles = cells.take(twice, axis=0), middles.take(twice, axis=0)
        cells[np.arange(len(cells)), replaced], origins = middle[twice], origins[twice]
        np.putmask(middles, meets_corner.take(replaced, axis=0), _UNCUT)
    cells, origins = map(np.concatenate, zip(*done, strict=True))
    return cells, origins
