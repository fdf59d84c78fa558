"""The restarted minimisation, against MLSQR and against dense least squares."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdot_prior import mlsqr
from fdot_prior.solver import subspace
from fdot_prior.solver.operator import as_operator, euclidean
from fdot_prior.solver.subspace import Level, Quadratic, Subspace

seeds = st.integers(0, 1000)


def problem(seed):
    rng = np.random.default_rng(seed)
    L = np.eye(8) + 0.2 * rng.standard_normal((8, 8))
    return rng.standard_normal((12, 8)), rng.standard_normal(12), L.T @ L + 0.1 * np.eye(8), rng


def minimise(A, g, penalty, level, tau, bound=0.0, iterations=20):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(subspace, "SETTLED", 0.0)
        space = Subspace(as_operator(A), g, penalty, level)
        return space.minimise(tau, bound, iterations, lambda _: None)


@given(seeds, st.integers(1, 5))
def test_from_zero_with_an_exact_inverse_it_is_mlsqr(seed, iterations):
    A, g, M, _ = problem(seed)
    penalty = Quadratic(np.zeros(8), M.dot, np.linalg.inv(M).dot, euclidean)
    found = minimise(A, g, penalty, Level(np.zeros(12)), 0.3, iterations=iterations)
    expected = mlsqr(A, g, penalty.solve, 0.3, max_iter=iterations).x
    assert found.change == pytest.approx(expected, abs=1e-8)


@given(seeds, st.sampled_from([-np.inf, 0.0, 5.0]))
def test_a_poor_inverse_does_not_change_the_solution(seed, least):
    A, g, M, rng = problem(seed)
    slope, column, tau = rng.standard_normal(8), rng.standard_normal(12), 0.7
    penalty = Quadratic(slope, M.dot, lambda p: p / np.diag(M), euclidean)
    found = minimise(A, g, penalty, Level(column, 0.4, least), tau)
    residual = g - A @ found.change - found.level * column
    assert found.residual == pytest.approx(residual)
    assert A.T @ residual == pytest.approx(tau * (slope + M @ found.change), abs=1e-7)
    uphill = tau * 0.4 - column @ residual
    assert found.level >= least
    assert uphill > 0 if found.level == least else uphill == pytest.approx(0, abs=1e-7)


@given(seeds)
def test_tau_rises_until_the_misfit_is_at_its_bound(seed):
    A, g, M, _ = problem(seed)
    least = np.linalg.norm(g - A @ np.linalg.solve(A.T @ A + 0.1 * M, A.T @ g))
    bound = (least + np.linalg.norm(g)) / 2
    penalty = Quadratic(np.zeros(8), M.dot, np.copy, euclidean)
    found = minimise(A, g, penalty, Level(np.zeros(12)), 0.1, bound)
    assert np.linalg.norm(g - A @ found.change) == pytest.approx(bound, rel=1e-5)
    assert found.change == pytest.approx(np.linalg.solve(A.T @ A + found.tau * M, A.T @ g), 1e-5)
