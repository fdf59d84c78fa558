"""The stored Golub-Kahan basis, and the solutions for other tau that it gives (section 3.3)."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from least_squares import Problem, distance

from fdot_prior import mlsqr

ILL_POSED = Problem.random(60, 40, decades=5)


def run(problem, iterations, tau=0.0, **options):
    options = {"reorthogonalize": True, "atol": 0, "btol": 0} | options
    return mlsqr(problem.A, problem.g, problem.solve_prior, tau, max_iter=iterations, **options)


def test_only_a_reorthogonalised_basis_stays_m_orthonormal():
    def defect(**options):
        V = run(ILL_POSED, 35, **options).basis.vectors
        return np.abs(V.T @ ILL_POSED.M @ V - np.eye(35)).max()

    assert defect() < 1e-12
    assert defect(reorthogonalize=False, keep_basis=True) > 0.1


def test_the_bidiagonal_is_the_operator_in_the_basis():
    basis = run(ILL_POSED, 25).basis
    AV, B = ILL_POSED.A @ basis.vectors, basis.bidiagonal
    assert B.shape == (26, 25)
    assert distance(B.T @ B, AV.T @ AV) < 1e-12


def test_one_full_run_gives_the_minimiser_for_every_tau():
    basis = run(ILL_POSED, 40, tau=0.3).basis
    for tau in np.logspace(-9, 3, 13):
        direct = ILL_POSED.minimiser(tau)
        assert distance(basis.solution(tau), direct) < 1e-9
        assert basis.misfit(tau) == pytest.approx(ILL_POSED.misfit(direct), rel=1e-9)


@given(st.integers(1, 20), st.floats(0, 10), st.floats(0, 10))
def test_a_short_run_gives_the_iterate_of_a_run_with_any_other_tau(iterations, tau, other):
    stored = run(ILL_POSED, iterations, tau).basis.solution(other)
    assert distance(stored, run(ILL_POSED, iterations, other).x) < 1e-10


@given(st.floats(0.01, 0.99), st.sampled_from([1e-150, 1.0, 1e150]))
def test_discrepancy_tau_gives_the_misfit_asked_for(share, scale):
    problem = Problem(ILL_POSED.A, scale * ILL_POSED.g, ILL_POSED.L)
    result = run(problem, 25)
    target = share * result.misfits[0] + (1 - share) * result.misfits[-1]
    tau = result.basis.discrepancy_tau(target / 1.2, eta=1.2)
    assert problem.misfit(result.basis.solution(tau)) / target == pytest.approx(1, rel=1e-9)


@pytest.mark.parametrize("noise_norm", [1e-3, 1e3])
def test_a_misfit_out_of_reach_is_refused(noise_norm):
    with pytest.raises(ValueError, match="10 iterations span misfits from"):
        run(ILL_POSED, 10).basis.discrepancy_tau(noise_norm)


def test_the_basis_is_kept_only_on_request():
    assert run(ILL_POSED, 3, reorthogonalize=False).basis is None
