"""The edges of a mesh of simplices."""

import numpy as np
from scipy.sparse import coo_array, csr_array

from fdot_prior.arrays import Ints
from fdot_prior.mesh.mesh import Mesh


def corner_pairs(corners: int) -> Ints:
    """(2, edges of a cell): the corners that each joins."""
    return np.array(np.triu_indices(corners, 1))


def edges_of(cells: Ints, nodes: int) -> tuple[Ints, Ints]:
    """Each edge's ends as (2, edges), and each cell's edges in the order of `corner_pairs`."""
    one, other = (
        cells.astype(np.int32).take(side, axis=1).ravel() for side in corner_pairs(cells.shape[1])
    )
    low, high = np.minimum(one, other), np.maximum(one, other)
    # SciPy sorts them into rows several times as fast as `np.unique` would.
    table = coo_array((np.ones(len(low), bool), (low, high)), (nodes, nodes)).tocsr()
    table.data = np.arange(table.nnz, dtype=np.int32)
    numbers = table[low, high] if len(low) else low
    return np.array(table.tocoo().coords, np.intp), numbers.reshape(len(cells), -1)


def edge_graph(mesh: Mesh, nodes: Ints) -> csr_array:
    """The mesh's edges between `nodes`, numbered by their position in `nodes`, one way each."""
    position = np.full(len(mesh.points), -1, dtype=np.int32)
    position[nodes] = np.arange(len(nodes))
    corners = position.take(mesh.cells)
    # A product with ones sums short rows much faster than `sum` does.
    corners = corners[(corners >= 0).view(np.uint8) @ np.ones(mesh.dim + 1, np.uint8) > 1]
    start, end = (corners.take(side, axis=1).ravel() for side in corner_pairs(mesh.dim + 1))
    kept = np.flatnonzero((start >= 0) & (end >= 0))
    return csr_array((np.ones(len(kept), bool), (start[kept], end[kept])), shape=(len(nodes),) * 2)
