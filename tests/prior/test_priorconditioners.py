"""What MLSQR needs of M^-1, on a diffusivity that jumps by 1e5."""

import numpy as np
import pytest
from least_squares import distance
from simplices import Elements, block, dense

from fdot_prior import EdgePrior, InputError
from fdot_prior.backend.linear import has_hypre
from fdot_prior.prior.priorconditioners import available

METHODS = ["cholesky", "gamg", pytest.param("boomeramg", marks=pytest.mark.boomeramg)]
without_hypre = pytest.mark.skipif(has_hypre(), reason="this PETSc has hypre")


def ball(domain, centre=0.5):
    return 1.0 * (np.linalg.norm(domain.points[:, : domain.dim] - centre, axis=1) < 0.3)


def total_variation(domain, method, boundary="free"):
    threshold = 1e-5 * Elements(domain).slopes(ball(domain)).max()
    return EdgePrior(domain, "tv", threshold, priorconditioner=method, boundary=boundary)


def allowed_images(domain, boundary):
    """An orthonormal basis of the images on which M_f is definite."""
    if boundary == "zero":
        return np.eye(domain.size)[:, ~domain.on_boundary]
    return np.linalg.qr(np.ones((domain.size, 1)), "complete")[0][:, 1:]


@pytest.mark.parametrize("boundary", ["free", "zero"])
@pytest.mark.parametrize("divisions", [(300,), (20, 20), (7, 7, 7)], ids=["1D", "2D", "3D"])
@pytest.mark.parametrize("method", METHODS)
def test_it_is_linear_symmetric_positive_and_close_to_the_inverse(method, divisions, boundary):
    domain = block(divisions)
    prior, Q = total_variation(domain, method, boundary), allowed_images(domain, boundary)
    M, solve = dense(prior.matrix(ball(domain))), prior.priorconditioner(ball(domain)).solve
    B = Q.T @ np.array([solve(column) for column in Q.T]).T

    mixture = np.random.default_rng(0).standard_normal(len(B))
    assert distance(Q.T @ solve(Q @ mixture), B @ mixture) < 1e-8
    assert distance(B, B.T) < 1e-8
    root = np.linalg.cholesky(Q.T @ M @ Q)
    spectrum = np.linalg.eigvalsh(root.T @ B @ root)
    assert spectrum[0] > (0.99 if method == "cholesky" else 0.01)
    assert spectrum[-1] < 1.01


@pytest.mark.parametrize("method", METHODS)
def test_it_does_not_remember_an_earlier_image(method):
    domain = block((20, 20))
    used, fresh = (total_variation(domain, method) for _ in range(2))
    used.priorconditioner(ball(domain, centre=0.3))
    p = allowed_images(domain, "free")[:, 7]
    first, second = (prior.priorconditioner(ball(domain)).solve(p) for prior in (used, fresh))
    assert distance(first, second) < 1e-12


@pytest.mark.parametrize("method", METHODS)
def test_a_free_boundary_has_a_null_vector_and_a_zero_boundary_stays_zero(method):
    domain = block((20, 20))
    free = total_variation(domain, method).priorconditioner(ball(domain))
    assert np.array_equal(free.null_vector, np.ones(domain.size))
    zero = total_variation(domain, method, "zero").priorconditioner(ball(domain))
    on_edge = np.abs(domain.points[:, :2] - 0.5).max(axis=1) > 0.499
    assert zero.null_vector is None
    assert np.array_equal(zero.solve(np.ones(domain.size)) == 0, on_edge)


@without_hypre
def test_auto_records_that_it_chose_gamg():
    assert EdgePrior(block((300,))).method == "gamg"


@without_hypre
def test_boomeramg_without_hypre_says_how_to_get_it():
    assert "boomeramg" not in available()
    with pytest.raises(InputError, match=r"hypre.*conda-forge.*Debian"):
        EdgePrior(block((300,)), priorconditioner="boomeramg")


@pytest.mark.boomeramg
def test_auto_is_boomeramg_where_there_is_hypre():
    assert EdgePrior(block((300,))).method == "boomeramg"
