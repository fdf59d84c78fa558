"""A mesh as plain arrays, numbered as in the file that it came from."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.mesh.space import Space

MILLIMETRES_PER = {"mm": 1.0, "cm": 10.0, "m": 1000.0}


_CELLS_PER_CHUNK = 8192


def determinants(corners: Floats) -> Floats:
    """Of each cell's edges, from (axis, corner, cell). Written out, it beats `det` fivefold."""
    edges = corners[:, 1:] - corners[:, :1]
    if len(edges) < 3:
        return np.linalg.det(edges.T)
    a, b, c = edges
    return np.sum([a[k] * (b[k - 2] * c[k - 1] - b[k - 1] * c[k - 2]) for k in range(3)], axis=0)


def regular_simplex_volume(dim: int) -> float:
    """With edges of length 1."""
    return math.sqrt((dim + 1) / 2**dim) / math.factorial(dim)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Triangles in a plane of constant z, or tetrahedra, in either orientation.

    Attributes:
        points: (nodes, 3), in mm. Every node of the file, whether or not a cell uses it.
        cells: (cells, dim + 1), the corners.
        cell_labels: The tissue label of each cell, or None without labels.
        node_labels: The label of each node, for the formats that label nodes. `cell_labels`
            is then derived from it.
        midside_nodes: Rows (node, end, other end) for the edge nodes of second-order cells.
            A node that was merged into another has that one for both ends.
        unit: The file's length unit, in which results are written back.
        label_names: The names of those tissues that have one.
        space: The axes of the points, so that other inputs and the results can lie on them.
    """

    points: Floats
    cells: Ints
    cell_labels: Ints | None = None
    node_labels: Ints | None = None
    midside_nodes: Ints = field(default_factory=lambda: np.empty((0, 3), dtype=np.int64))
    unit: str = "mm"
    label_names: dict[int, str] = field(default_factory=dict)
    space: Space = field(default_factory=Space)

    @property
    def dim(self) -> int:
        return self.cells.shape[1] - 1

    @cached_property
    def vertices(self) -> Ints:
        """The nodes that are a corner of some cell, in rising order: they carry the unknowns."""
        return np.flatnonzero(np.bincount(self.cells.ravel(), minlength=len(self.points)))

    @cached_property
    def cell_volumes(self) -> Floats:
        return np.abs(self.signed_volumes())

    def signed_volumes(self) -> Floats:
        """Negative for the left-handed cells."""
        axes = np.ascontiguousarray(self.points.T[: self.dim])
        return self.over_cells(determinants, axes) / math.factorial(self.dim)

    def over_cells(self, function: Callable[[Floats], Floats], nodal: Floats) -> Floats:
        """`function` of (..., corner, cell), from (..., node). In chunks that fit the cache."""
        chunks = np.array_split(self.cells, len(self.cells) // _CELLS_PER_CHUNK + 1)
        return np.concatenate([function(nodal.take(cells.T, axis=-1)) for cells in chunks])

    @cached_property
    def cell_sizes(self) -> Floats:
        """The edge of a regular simplex with each cell's volume."""
        return (self.cell_volumes / regular_simplex_volume(self.dim)) ** (1 / self.dim)

    @cached_property
    def node_volumes(self) -> Floats:
        """The integral of each node's hat function."""
        shares = np.repeat(self.cell_volumes / (self.dim + 1), self.dim + 1)
        return np.bincount(self.cells.ravel(), shares, minlength=len(self.points))

    @cached_property
    def on_boundary(self) -> Bools:
        """For each node, whether it lies on a facet that only one cell has."""
        corners = np.sort(self.cells, axis=1)
        facets = np.vstack([np.delete(corners, k, axis=1) for k in range(self.dim + 1)])
        facets = facets[np.lexsort(facets.T)]
        twin = np.pad((facets[1:] == facets[:-1]).all(axis=1), 1)
        lone = facets[~(twin[1:] | twin[:-1])]
        return np.bincount(lone.ravel(), minlength=len(self.points)) > 0

    def on_all_nodes(self, vertex_values: Floats) -> Floats:
        """Extend values at `vertices`: linearly to mid-side nodes, by zero to unused ones."""
        values = np.zeros(len(self.points))
        values[self.vertices] = vertex_values
        middle, end, other_end = self.midside_nodes.T
        values[middle] = (values[end] + values[other_end]) / 2
        return values

    def l2_norm(self, values: Floats) -> float:
        """The exact L2 norm of the piecewise linear function with these nodal values."""
        sums = self.over_cells(lambda corners: corners.sum(axis=0), values)
        square = self.node_volumes @ values**2 + self.cell_volumes @ sums**2 / (self.dim + 1)
        return math.sqrt(square / (self.dim + 2))
