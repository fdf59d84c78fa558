"""What holds a factor gives it back."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest

from fdot_prior import EdgePrior, ForwardModel, Optics, Optodes


@pytest.fixture(scope="module")
def square():
    return dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), (10, 10)], (8, 8))


@pytest.mark.parametrize("operator", ["solves", "reciprocity"])
def test_a_model_works_until_its_block_ends(square, operator):
    optodes = Optodes([(0, 5)]), Optodes([(10, 5)])
    with ForwardModel(square, Optics(0.02, 1.0), *optodes, operator=operator) as model:
        h = np.ones(model.shape[1])
        assert model.matvec(h) > 0
    model.close()
    with pytest.raises(ValueError, match="closed"):
        model.matvec(h)


def test_closing_a_prior_frees_its_priorconditioner_and_it_can_make_another(square):
    with EdgePrior(square, priorconditioner="cholesky") as prior:
        f = prior.points[:, 0] - 5
        solve = prior.priorconditioner(f).solve
        before = solve(f)
    with pytest.raises(ValueError, match="closed"):
        solve(f)
    assert prior.priorconditioner(f).solve(f) == pytest.approx(before)
