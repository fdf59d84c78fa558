"""Algorithm 2 against SciPy's LSQR on A L^-1, Algorithm 1, and direct solves."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from least_squares import Problem, distance
from scipy.sparse.linalg import lsqr

from fdot_prior import factored_lsqr, mlsqr
from fdot_prior.solver.stopping import Reason

TAUS = [0.0, 0.05]
NO_RULES = {"atol": 0, "btol": 0}
problems = st.builds(Problem.random, st.integers(1, 12), st.integers(1, 12), st.integers(0, 999))


def scipy_lsqr(problem, tau, atol=0, btol=0, conlim=0, max_iter=1000):
    """SciPy's results, with the solution taken back to f = L^-1 f_hat."""
    inverse = np.linalg.inv(problem.L)
    f_hat, *rest = lsqr(problem.A @ inverse, problem.g, tau**0.5, atol, btol, conlim, max_iter)
    return inverse @ f_hat, *rest


def solve(problem, tau=0.0, **options):
    return mlsqr(problem.A, problem.g, problem.solve_prior, tau, **options)


@pytest.mark.parametrize("reorthogonalize", [False, True])
@pytest.mark.parametrize("tau", TAUS)
def test_every_iterate_equals_scipys_and_that_of_algorithm_1(tau, reorthogonalize):
    problem, iterates = Problem.random(), []
    options = {"reorthogonalize": reorthogonalize, "callback": iterates.append, **NO_RULES}
    result = solve(problem, tau, max_iter=20, **options)
    assert len(iterates) == 20
    assert np.array_equal(iterates[-1], result.x)
    for count, x in enumerate(iterates, start=1):
        assert distance(x, scipy_lsqr(problem, tau, max_iter=count)[0]) < 1e-9
        assert distance(x, factored_lsqr(problem.A, problem.g, problem.L, count, tau)) < 1e-9


@pytest.mark.parametrize("tau", TAUS)
def test_the_estimates_equal_scipys(tau):
    problem = Problem.random()
    history = solve(problem, tau, max_iter=15, **NO_RULES).history
    for count, ours in enumerate(history[1:], start=1):
        x, _, _, _, *theirs, _ = scipy_lsqr(problem, tau, max_iter=count)
        # With damping, SciPy's own figure for the misfit is only approximate.
        assert ours.misfit == pytest.approx(problem.misfit(x), rel=1e-9)
        assert theirs == pytest.approx(
            (
                ours.damped_residual_norm,
                ours.operator_norm,
                ours.condition,
                ours.normal_residual_norm,
                ours.solution_norm,
            ),
            rel=1e-9,
        )


@pytest.mark.parametrize(
    ("shape", "tau", "rules", "reason", "scipy_code"),
    [
        ((60, 90), 0.0, {"btol": 1e-3}, Reason.CONSISTENT, 1),
        ((60, 90), 0.0, {"atol": 1e-4}, Reason.CONSISTENT, 1),
        ((60, 90), 1e-8, {"btol": 1e-2}, Reason.CONSISTENT, 1),
        ((90, 60), 0.0, {"atol": 1e-4}, Reason.LEAST_SQUARES, 2),
        ((90, 60), 0.05, {"atol": 1e-6}, Reason.LEAST_SQUARES, 2),
        ((90, 60), 0.0, {"conlim": 20}, Reason.CONDITION, 3),
        ((90, 60), 0.05, {"conlim": 15}, Reason.CONDITION, 3),
    ],
)
def test_s1_to_s3_stop_where_scipy_does(shape, tau, rules, reason, scipy_code):
    problem = Problem.random(*shape)
    result = solve(problem, tau, **(NO_RULES | rules))
    _, code, iterations, *_ = scipy_lsqr(problem, tau, **rules)
    assert (code, result.reason, result.iterations) == (scipy_code, reason, iterations)
    assert iterations > 5
    assert result.converged == (reason is not Reason.CONDITION)


@pytest.mark.parametrize("tau", [0.0, 0.01])
def test_s4_stops_at_the_first_iterate_whose_true_misfit_is_small_enough(tau):
    problem = Problem.random(60, 90)
    misfits = [problem.misfit(scipy_lsqr(problem, tau, max_iter=i)[0]) for i in range(1, 7)]
    bound = (misfits[-1] + misfits[-2]) / 2
    result = solve(problem, tau, noise_norm=bound / 1.3, eta=1.3)
    assert (result.reason, result.iterations) == (Reason.DISCREPANCY, 6)
    assert result.misfits[1:] == pytest.approx(misfits, rel=1e-10)
    # LSQR's own residual would not have stopped the damped run.
    assert (result.history[-1].damped_residual_norm > bound) == (tau > 0)


def test_data_within_the_noise_need_no_iteration():
    result = mlsqr(np.eye(2), [3, 4], noise_norm=5)
    assert (result.reason, result.iterations) == (Reason.DISCREPANCY, 0)
    assert not result.x.any()


@pytest.mark.parametrize("tau", TAUS)
@pytest.mark.parametrize("shape", [(90, 60), (60, 60)])
@pytest.mark.parametrize("max_iter", [0, 1, 7, 2000])
def test_without_rules_it_takes_exactly_max_iter_steps(max_iter, shape, tau):
    problem = Problem.random(*shape)
    result = solve(problem, tau, max_iter=max_iter, **NO_RULES)
    assert (result.iterations, result.reason) == (max_iter, Reason.MAX_ITER)
    assert not result.converged
    assert "max_iter" in str(result.reason)
    if max_iter > 1000:
        assert distance(result.x, problem.minimiser(tau)) < 1e-12


def test_each_iteration_costs_one_product_each_way_and_one_prior_solve():
    problem, calls = Problem.random(), []

    def counted(name, function):
        return lambda x: calls.append(name) or function(x)

    class Counting:
        shape = problem.A.shape
        matvec = staticmethod(counted("A", problem.A.dot))
        rmatvec = staticmethod(counted("A'", problem.A.T.dot))

    mlsqr(Counting, problem.g, counted("M", problem.solve_prior), 0.1, 1e-3, max_iter=5)
    assert calls == ["A'", "M", *["A", "A'", "M"] * 5]


@given(problems, st.floats(1e-3, 1e3), st.booleans())
def test_it_converges_to_the_damped_minimiser(problem, tau, reorthogonalize):
    result = solve(problem, tau, reorthogonalize=reorthogonalize)
    assert result.converged
    assert distance(result.x, problem.minimiser(tau)) < 1e-7


@given(problems, st.booleans())
def test_undamped_it_finds_the_least_squares_solution_of_least_m_norm(problem, reorthogonalize):
    inverse = np.linalg.inv(problem.L)
    expected = inverse @ np.linalg.pinv(problem.A @ inverse) @ problem.g
    assert distance(solve(problem, reorthogonalize=reorthogonalize).x, expected) < 1e-7


@given(problems)
def test_the_misfit_falls_and_the_m_norm_grows(problem):
    result = solve(problem)
    assert (np.diff(result.misfits) <= 1e-12).all()
    assert (np.diff([step.solution_norm for step in result.history]) >= -1e-9).all()


@given(st.integers(0, 999), st.integers(-60, 60), st.integers(-60, 60))
def test_the_units_of_the_operator_and_the_prior_do_not_matter(seed, a_power, m_power):
    problem, a, m = Problem.random(20, 12, seed), 2.0**a_power, 4.0**m_power
    plain = solve(problem, 0.1)
    scaled = mlsqr(a * problem.A, problem.g, lambda p: problem.solve_prior(p) / m, 0.1 * a * a / m)
    assert (scaled.iterations, scaled.reason) == (plain.iterations, plain.reason)
    assert distance(a * scaled.x, plain.x) < 1e-10


def test_the_solver_runs_where_dolfinx_petsc_and_mpi_cannot_be_imported():
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['dolfinx', 'ufl', 'petsc4py', 'mpi4py']));"
        "from fdot_prior import mlsqr, lagged_diffusivity, factored_lsqr, dot_test;"
        "print(mlsqr([[2]], [6]).x[0])"
    )
    assert float(subprocess.check_output([sys.executable, "-c", script])) == pytest.approx(3)
