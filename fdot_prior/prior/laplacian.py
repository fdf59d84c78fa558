"""The weighted Laplacian, assembled once and then reweighted cell by cell."""

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx and PETSc)

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import create_matrix
from petsc4py import PETSc
from scipy.sparse import csc_array

from fdot_prior.arrays import Floats
from fdot_prior.forms.penalty import weighted_laplacian
from fdot_prior.mesh.domain import Domain


class WeightedLaplacian:
    """The matrix of -div(c grad) for a cell-wise constant c, plus a diagonal.

    Only c changes from one outer step to the next. So DOLFINx assembles each cell's matrix once,
    and a step is one sparse product from the cells' weights to the edges' weights.
    """

    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        dofs, cell_count = domain.cell_dofs, len(domain.cell_dofs)
        self._local_size = len(domain.function(np.zeros(domain.size)).x.array)

        first, second = np.triu_indices(domain.dim + 1, 1)
        low = np.minimum(dofs[:, first], dofs[:, second]).astype(np.int64)
        keys = low * self._local_size + np.maximum(dofs[:, first], dofs[:, second])
        edges, edge_of_entry = np.unique(keys.ravel(), return_inverse=True)
        self._ends = np.divmod(edges, self._local_size)
        entries = _cell_matrices(domain, cell_count)[:, first, second]
        self._cells_to_edges = csc_array(
            (entries.ravel(), edge_of_entry, np.arange(cell_count + 1) * len(first)),
            shape=(len(edges), cell_count),
        )

        # Where each entry goes in compressed rows. Debian 13's petsc4py has no COO assembly.
        nodes = np.arange(self._local_size)
        rows, columns = (np.concatenate([*ends, nodes]) for ends in (self._ends, self._ends[::-1]))
        self._order = np.argsort(rows * self._local_size + columns)
        starts = np.append(0, np.bincount(rows).cumsum())
        self._pattern = starts.astype(PETSc.IntType), columns[self._order].astype(PETSc.IntType)

    def new_matrix(self) -> PETSc.Mat:
        domain = self.domain
        return create_matrix(fem.form(weighted_laplacian(1.0, domain.trial, domain.test)))

    def neighbourhood_maximum(self, values: Floats) -> Floats:
        """The largest of each node's own value and its neighbours'. Collective."""
        function = self.domain.function(values)
        largest, before = function.x.array, function.x.array.copy()
        for end, other_end in (self._ends, self._ends[::-1]):
            np.maximum.at(largest, end, before[other_end])
        function.x.petsc_vec.ghostUpdate(PETSc.InsertMode.MAX, PETSc.ScatterMode.REVERSE)
        return largest[: self.domain.size].copy()

    def assemble(
        self, matrix: PETSc.Mat, cell_weights: Floats, diagonal: Floats | float = 0.0
    ) -> PETSc.Mat:
        """Overwrite and return a matrix that `new_matrix` made. Collective."""
        couplings = self._cells_to_edges @ cell_weights
        # Constants lie in the null space, so each row sums to zero.
        own = np.zeros(self._local_size)
        for end in self._ends:
            own -= np.bincount(end, couplings, self._local_size)
        own[: self.domain.size] += diagonal
        values = np.concatenate([couplings, couplings, own])[self._order]
        matrix.zeroEntries()
        matrix.setValuesLocalCSR(*self._pattern, values, addv=True)
        matrix.assemble()
        return matrix


def _cell_matrices(domain: Domain, cell_count: int) -> Floats:
    """(cells, corners, corners), for c = 1: on a discontinuous space no two cells overlap."""
    broken = fem.functionspace(domain.mesh, ("DG", 1))
    form = weighted_laplacian(1.0, ufl.TrialFunction(broken), ufl.TestFunction(broken))
    dofs, corners = broken.dofmap.list[:cell_count], domain.dim + 1
    rows = fem.assemble_matrix(fem.form(form)).data[: dofs.size * corners].reshape(-1, corners)
    if np.array_equal(dofs.ravel(), np.arange(dofs.size)):
        return rows.reshape(-1, corners, corners)
    columns = dofs.argsort(axis=1).argsort(axis=1)
    return rows[dofs[:, :, None], columns[:, None, :]]
