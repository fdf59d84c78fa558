"""PETSc's solvers for symmetric positive definite matrices, on NumPy arrays of owned entries."""

from collections.abc import Mapping
from itertools import count

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy.sparse import coo_array, csr_array

from fdot_prior.arrays import Floats, Ints
from fdot_prior.backend.closing import Closeable
from fdot_prior.errors import FdotError

Options = Mapping[str, object]
_prefixes = (f"fdot{number}_" for number in count())

# One V-cycle each, with one symmetric sweep before and after the coarse correction.
BOOMERAMG: Options = {
    "pc_type": "hypre",
    "pc_hypre_type": "boomeramg",
    "pc_hypre_boomeramg_max_iter": 1,
    "pc_hypre_boomeramg_tol": 0.0,
    "pc_hypre_boomeramg_relax_type_all": "l1scaled-SOR/Jacobi",
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": 4,
}
GAMG: Options = {
    "pc_type": "gamg",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
MUMPS: Options = {
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_27": 64,  # right-hand sides that share a sweep through the factor
    # Block low-rank with no tolerance drops nothing. But its blocks avoid OpenBLAS's slow gemmt,
    # which nearly halves the time of a large factorisation.
    "mat_mumps_icntl_35": 3,
    "mat_mumps_cntl_7": 0.0,
    # With threads on its tree, MUMPS refuses a solve once `single_blas_thread` lowers their number.
    "mat_mumps_icntl_48": 0,
}
# On several ranks MUMPS can underestimate its workspace. It then gets this many per cent more.
MORE_WORKSPACE = (200, 2000)


def has_hypre() -> bool:
    return bool(PETSc.Sys.hasExternalPackage("hypre"))


def has_mumps() -> bool:
    return bool(PETSc.Sys.hasExternalPackage("mumps"))


def summed_matrix(
    comm: MPI.Comm, rows: Ints, columns: Ints, values: Floats, shape: tuple[int, int]
) -> PETSc.Mat:
    """From entries at global positions, which any rank may hold. `shape` is this rank's share."""
    # Debian 13's petsc4py has no COO assembly.
    ends = np.cumsum([(0, 0), *comm.allgather(shape)], axis=0)
    if comm.size > 1:
        owners = np.searchsorted(ends[1:, 0], rows, side="right")
        mine = owners == comm.rank
        foreign = np.flatnonzero(~mine)
        sent = (foreign[owners[foreign] == rank] for rank in range(comm.size))
        parts = comm.alltoall([(rows[k], columns[k], values[k]) for k in sent])
        parts[comm.rank] = rows[mine], columns[mine], values[mine]
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        rows = rows - int(ends[comm.rank, 0])
    own = coo_array((values, (rows, columns)), (shape[0], ends[-1, 1])).tocsr()
    return from_rows(comm, own, shape[1])


def from_rows(comm: MPI.Comm, own: csr_array, columns: int) -> PETSc.Mat:
    """From this rank's rows, with global columns. It owns `columns` of those."""
    own.sort_indices()
    arrays = (own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), own.data)
    sizes = (own.shape[0], PETSc.DETERMINE), (columns, own.shape[1])
    return PETSc.Mat().createAIJ(sizes, csr=arrays, comm=comm)


def product(matrix: PETSc.Mat, values: Floats, transposed: bool = False) -> Floats:
    x, y = matrix.createVecs()[:: -1 if transposed else 1]
    x.array[:] = values
    (matrix.multTranspose if transposed else matrix.mult)(x, y)
    result = y.array.copy()
    x.destroy()
    y.destroy()
    return result


def cholesky_options(matrix: PETSc.Mat) -> Options:
    """MUMPS where PETSc has it; PETSc's own factorisation is slower and serial."""
    if has_mumps():
        return MUMPS
    if matrix.comm.size > 1:
        raise FdotError("a Cholesky factorisation on several ranks needs a PETSc with MUMPS")
    return {"pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}


class LinearSolver(Closeable):
    """A PETSc KSP; by default, one application of its preconditioner. All calls are collective."""

    def __init__(self, matrix: PETSc.Mat, options: Options) -> None:
        # Under MPI, PETSc frees what Python has dropped only when all ranks ask it to.
        PETSc.garbage_cleanup(matrix.comm)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._x, self._b = matrix.createVecs()
        self.ksp = _set_up(matrix, options)
        for spare in MORE_WORKSPACE:
            if self.ksp.getPC().getFailedReason() == PETSc.PC.FailedReason.FACTOR_OUTMEMORY:
                self.ksp.destroy()
                self.ksp = _set_up(matrix, {**options, "mat_mumps_icntl_14": spare})

    def solve(self, b: Floats) -> Floats:
        self._require_open()
        self._b.array[:] = b
        self.ksp.solve(self._b, self._x)
        self._require_success()
        return self._x.array.copy()

    def solve_block(self, rows: Floats | csr_array) -> Floats:
        """Solve for each row of `rows`; a factorisation does them all in one sweep."""
        self._require_open()
        solutions = np.empty(rows.shape)
        if isinstance(rows, csr_array):
            if self._takes_sparse and rows.nnz:
                self._solve_sparse(rows, solutions)
                return solutions
            return self.solve_block(rows.toarray())
        if self.ksp.getType() != PETSc.KSP.Type.PREONLY:
            # PETSc too would go one by one, but it would report only on the last.
            for solution, row in zip(solutions, rows, strict=True):
                solution[:] = self.solve(row)
            return solutions
        B, X = self._as_columns(np.ascontiguousarray(rows, float)), self._as_columns(solutions)
        self.ksp.matSolve(B, X)
        B.destroy()
        X.destroy()
        self._require_success()
        return solutions

    def close(self) -> None:
        for petsc_object in (self.ksp, self._x, self._b):
            petsc_object.destroy()

    @property
    def _takes_sparse(self) -> bool:
        """On several ranks, MUMPS would want all the right-hand sides on the first."""
        pc = self.ksp.getPC()
        is_factor = (self.ksp.getType(), pc.getType()) == ("preonly", "cholesky")
        sound = is_factor and pc.getFactorSolverType() == "mumps" and not pc.getFailedReason()
        return sound and self.ksp.comm.size == 1

    def _solve_sparse(self, rows: csr_array, solutions: Floats) -> None:
        """MUMPS skips the part of its forward sweep that no row reaches."""
        sides = from_rows(self.ksp.comm.tompi4py(), rows, rows.shape[1])
        B, X = PETSc.Mat().createTranspose(sides), self._as_columns(solutions)
        self.ksp.getPC().getFactorMatrix().matSolve(B, X)
        for matrix in (B, X, sides):
            matrix.destroy()

    def _as_columns(self, rows: Floats) -> PETSc.Mat:
        sizes = (self._x.getSizes(), (PETSc.DECIDE, len(rows)))
        return PETSc.Mat().createDense(sizes, array=rows.T, comm=self.ksp.comm)

    def _require_open(self) -> None:
        if not self.ksp:
            raise ValueError("this solver has been closed")

    def _require_success(self) -> None:
        if (reason := self.ksp.getConvergedReason()) < 0:
            names = {
                code: name
                for name, code in vars(PETSc.KSP.ConvergedReason).items()
                if name.isupper()
            }
            raise FdotError(
                f"a linear solve failed (PETSc's {self.ksp.getType()} with "
                f"{self.ksp.getPC().getType()}: {names.get(reason, reason)}). Check the optical "
                "properties and the quality of the mesh"
            )


def _set_up(matrix: PETSc.Mat, options: Options) -> PETSc.KSP:
    ksp, prefix = PETSc.KSP().create(matrix.comm), next(_prefixes)
    ksp.setOperators(matrix)
    ksp.setOptionsPrefix(prefix)
    database, options = PETSc.Options(prefix), {"ksp_type": "preonly", **options}
    for key, value in options.items():
        database[key] = value
    try:
        ksp.setFromOptions()
        ksp.setUp()
    finally:
        for key in options:
            del database[key]
    return ksp
