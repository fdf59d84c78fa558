from mpi4py import MPI

import numpy as np
import pytest
from petsc4py import PETSc
from scipy import sparse

from fdot_prior.backend.linear import LinearSolver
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
