from mpi4py import MPI

import numpy as np
import pytest
from petsc4py import PETSc
from scipy import sparse
from threadpoolctl import threadpool_limits

from fdot_prior.backend.linear import LinearSolver, cholesky_options, from_rows
from fdot_prior.backend.parallel import single_blas_thread
from fdot_prior.errors import FdotError

SIZE = 50
MATRIX = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(SIZE, SIZE)).tocsr()
# CG needs one step for an eigenvector, and many for a spike.
ANGLE = np.pi / (SIZE + 1)
EASY, HARD = np.sin(ANGLE * np.arange(1, SIZE + 1)), np.eye(SIZE)[20]


@pytest.mark.parametrize("place", range(3))
def test_every_solve_of_a_block_is_checked(place):
    parts = MATRIX.indptr, MATRIX.indices, MATRIX.data
    matrix = PETSc.Mat().createAIJ(MATRIX.shape, csr=parts, comm=MPI.COMM_SELF)
    options = {"ksp_type": "cg", "ksp_rtol": 1e-10, "ksp_max_it": 5, "pc_type": "none"}
    with LinearSolver(matrix, options) as solver:
        rows = np.array([EASY, 2 * EASY])
        np.testing.assert_allclose(solver.solve_block(rows), rows / (2 - 2 * np.cos(ANGLE)))
        with pytest.raises(FdotError, match="DIVERGED"):
            solver.solve_block(np.insert(rows, place, HARD, axis=0))


def test_a_factor_from_two_threads_solves_on_one():
    grid = sparse.csr_array(sparse.kronsum(MATRIX, MATRIX))
    matrix, rows = from_rows(MPI.COMM_SELF, grid, SIZE**2), np.ones((2, SIZE**2))
    with (
        threadpool_limits(2),
        LinearSolver(matrix, cholesky_options(matrix)) as solver,
        single_blas_thread(),
    ):
        np.testing.assert_allclose(solver.solve_block(rows) @ grid, rows)


@pytest.mark.parametrize("filled", [[], [1], [0, 1, 2]])
def test_a_factor_takes_sparse_rows_even_if_some_are_empty(filled):
    rows = np.zeros((3, SIZE))
    rows[filled] = HARD - 2 * np.roll(HARD, 9)
    matrix = from_rows(MPI.COMM_SELF, MATRIX, SIZE)
    with LinearSolver(matrix, cholesky_options(matrix)) as solver:
        exact = np.linalg.solve(MATRIX.toarray(), rows.T).T
        np.testing.assert_allclose(solver.solve_block(sparse.csr_array(rows)), exact, atol=1e-12)
        np.testing.assert_allclose(solver.solve_block(rows), exact, atol=1e-12)
        np.testing.assert_allclose(solver.solve(rows[1]), exact[1], atol=1e-12)
