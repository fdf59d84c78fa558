"""The body-centred cubic lattice of tetrahedra around a body."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.ndimage import binary_dilation
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.mesh.scan.outline import Outline

# With cubes of this side, a cell has the volume of a regular one with edges of 1.
CUBE_PER_SIZE = 2 ** (1 / 6)
EDGES = np.array(list(combinations(range(4), 2)))


@dataclass(frozen=True, eq=False)
class Lattice:
    """Nodes at the corners and the centres of cubes.

    Attributes:
        is_centre: For each node. The long edges join nodes of one kind, and the short ones of two.
        is_odd: For each node. The ends of a long edge differ in it.
    """

    points: Floats
    cells: Ints
    is_centre: Bools
    is_odd: Bools

    @cached_property
    def edges(self) -> Ints:
        count = len(self.points)
        keys = np.sort(np.sort(self.cells, axis=1)[:, EDGES] @ [count, 1], axis=None)
        return np.column_stack(np.divmod(keys[np.diff(keys, prepend=-1) > 0], count))

    def pieces(self, members: Bools) -> Ints:
        """A number for each node, which is the same for `members` that edges join."""
        return joined(self.edges[members[self.edges].all(axis=1)], len(self.points))

    def bridges(self, inside: Bools, nearness: Floats) -> Bools:
        """The nodes that join all pieces of `inside` to the largest, along thin necks."""
        pieces, bridging = self.pieces(inside), np.zeros_like(inside)
        main = pieces == np.bincount(pieces[inside]).argmax()
        strays = np.flatnonzero(inside & ~main)
        if not len(strays):
            return bridging
        costs = (1 / (nearness[self.edges] + 1e-3)).sum(axis=1)
        graph = coo_array((costs, tuple(self.edges.T.astype(np.int32))), shape=(len(inside),) * 2)
        distances, previous, _ = dijkstra(
            graph.tocsr(), False, np.flatnonzero(main), return_predecessors=True, min_only=True
        )
        strays = strays[np.argsort(distances[strays], kind="stable")]
        for node in strays[np.unique(pieces[strays], return_index=True)[1]].tolist():
            while node >= 0 and not bridging[node]:
                bridging[node], node = True, previous[node]
        return bridging


def joined(pairs: Ints, count: int) -> Ints:
    """The connected component of each of `count` things, of which `pairs` are linked."""
    links = coo_array((np.ones(len(pairs), dtype=bool), tuple(pairs.T)), shape=(count, count))
    return connected_components(links, directed=False)[1]


def lattice_around(outline: Outline, size: float) -> Lattice:
    """The cells in and near the body."""
    cube = CUBE_PER_SIZE * size
    tissue = outline.coarse.positions(np.argwhere(outline.coarse.voxels > 0))
    low, high = tissue.min(axis=0), tissue.max(axis=0)
    reach = outline.coarse.spacing.sum() / 2
    shape = np.ceil((high - low + 2 * reach) / cube).astype(int) + 8
    origin = (low + high - (shape - 1) * cube) / 2
    near = np.zeros(shape, dtype=bool)
    near[tuple(np.rint((tissue - origin) / cube).astype(int).T)] = True
    # Voxels may be larger than cubes.
    near = binary_dilation(near, np.ones((3, 3, 3)), iterations=2 + int(reach / cube))
    corners = np.flatnonzero(np.pad(near[1:-1, 1:-1, 1:-1], 1))

    strides, count = np.array([shape[1] * shape[2], shape[2], 1]), near.size
    cells: list[Ints] = []
    for axis in range(3):
        # Four centres stand round each edge of a cube. Each two neighbours make a cell with it.
        along, u, v = np.roll(strides, -axis)
        ring = count - np.array([0, u, u + v, v])
        cells += [np.add.outer(corners, [0, along, ring[k - 1], ring[k]]) for k in range(4)]
    used = np.zeros(2 * count, dtype=bool)
    for block in cells:
        used[block] = True
    is_centre, index = np.hsplit(np.argwhere(used.reshape(2, *shape)), [1])
    points, numbers = origin + cube * (index + is_centre / 2), used.cumsum() - 1
    return Lattice(points, numbers[np.vstack(cells)], is_centre[:, 0] > 0, index.sum(1) % 2 > 0)
