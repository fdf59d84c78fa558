"""The forms in which callers hand over data and priorconditioners."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import cho_factor, lu_factor
from scipy.sparse.linalg import aslinearoperator, splu

from fdot_prior import mlsqr
from fdot_prior.solver.operator import as_vector

RNG = np.random.default_rng(0)
A, G = RNG.standard_normal((6, 4)), RNG.standard_normal(6)
M = np.diag([3.0, 4, 5, 6]) - np.eye(4, k=1) - np.eye(4, k=-1)
IMAGE = np.arange(6.0).reshape(2, 3)


@pytest.mark.parametrize(
    "factor",
    [
        splu(sparse.csc_array(M)),
        cho_factor(M),
        cho_factor(M, lower=True),
        lu_factor(M),
        aslinearoperator(np.linalg.inv(M)),
        lambda p: np.linalg.solve(M, p).reshape(2, 2),
    ],
)
def test_a_factor_gives_the_damped_solution(factor):
    exact = np.linalg.solve(A.T @ A + 2 * M, A.T @ G)
    np.testing.assert_allclose(mlsqr(A, G, factor, tau=2.0).x, exact)


@pytest.mark.parametrize("matrix", [M, sparse.csr_array(M), M.tolist()])
def test_a_bare_matrix_is_ambiguous(matrix):
    with pytest.raises(TypeError, match="could be M, its inverse or a factor"):
        mlsqr(A, G, matrix)


def test_a_zero_priorconditioner_is_refused():
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        mlsqr(A, G, lambda p: 0 * p)


def test_masked_values_are_never_used():
    masked = np.ma.masked_equal([2, 2, -999], -999)
    np.testing.assert_equal(as_vector(masked, 3, "g"), [2, 2, np.nan])
    with pytest.raises(ValueError, match=r"g\[2\].*masked"):
        mlsqr(np.ones((3, 1)), masked)
    with pytest.raises(FloatingPointError):
        mlsqr(masked[:, None], np.ones(3))
    assert mlsqr(np.ones((2, 1)), masked[:2]).x == pytest.approx(2)


@pytest.mark.parametrize("image", [IMAGE, np.asfortranarray(IMAGE)])
def test_an_image_is_taken_row_by_row(image):
    np.testing.assert_allclose(mlsqr(np.eye(6), image).x, np.arange(6), atol=1e-12)


def test_an_image_must_have_the_shape_that_the_operator_states():
    identity = SimpleNamespace(shape=(6, 6), dimsd=(2, 3), matvec=np.copy, rmatvec=np.copy)
    with pytest.raises(ValueError, match=r"\(3, 2\), but A gives .* \(2, 3\)"):
        mlsqr(identity, IMAGE.T)


def test_pylops_own_data():
    operator = pytest.importorskip("pylops").Diagonal(IMAGE + 1)
    np.testing.assert_allclose(mlsqr(operator, operator @ IMAGE).x, np.arange(6), atol=1e-8)
