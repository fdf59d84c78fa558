"""The ways in which LSQR codes have gone wrong on unusual input."""

from types import SimpleNamespace

import numpy as np
import pytest
from least_squares import Problem, distance
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from fdot_prior import dot_test, factored_lsqr, mlsqr
from fdot_prior.solver.operator import as_operator
from fdot_prior.solver.stopping import Reason

PROBLEM = Problem.random(12, 8)
A, G = PROBLEM.A, PROBLEM.g


def operator(matvec=A.dot, rmatvec=A.T.dot):
    return SimpleNamespace(shape=A.shape, matvec=matvec, rmatvec=rmatvec)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("tau", [0.0, 1.0])
@pytest.mark.parametrize(
    ("matrix", "g", "x"),
    [
        (np.ones((3, 2)), [0, 0, 0], [0, 0]),
        (np.zeros((3, 2)), [1, 2, 3], [0, 0]),
        ([[1, 0], [0, 1], [0, 0]], [0, 0, 1], [0, 0]),
        ([[3, 4]], [25], [3, 4]),
        ([[3], [4]], [3, 4], [1]),
        ([[5]], 10, [2]),
        (5 * np.eye(3), [5, 10, 15], [1, 2, 3]),
    ],
    ids=["zero data", "zero matrix", "data outside the range", "1x2", "2x1", "1x1", "identity"],
)
def test_a_krylov_space_that_ends_at_once(matrix, g, x, tau):
    expected = np.array(x) * 25 / (25 + tau)
    result = mlsqr(matrix, g, tau=tau, atol=0, btol=0, keep_basis=True)
    assert (result.reason, result.x.shape) == (Reason.EXHAUSTED, expected.shape)
    assert result.x == pytest.approx(expected)
    assert result.basis.solution(tau) == pytest.approx(expected)
    assert factored_lsqr(matrix, g, np.eye(len(x)), 3, tau) == pytest.approx(expected)


@pytest.mark.parametrize("reorthogonalize", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_a_rank_deficient_problem_does_not_blow_up(seed, reorthogonalize):
    rng = np.random.default_rng(seed)
    matrix, g = rng.standard_normal((20, 4)) @ rng.standard_normal((4, 15)), rng.standard_normal(20)
    result = mlsqr(matrix, g, reorthogonalize=reorthogonalize)
    assert distance(result.x, np.linalg.pinv(matrix, 1e-10) @ g) < 1e-8


def test_the_callers_arrays_are_left_alone():
    matrix, g = A.copy(), G.copy()
    matrix.flags.writeable = g.flags.writeable = False
    assert distance(mlsqr(matrix, g).x, PROBLEM.minimiser()) < 1e-9


def test_callables_may_overwrite_their_argument_and_reuse_their_result():
    def careless(function, size):
        buffer = np.empty(size)

        def call(x):
            buffer[:] = function(x)
            x[:] = np.nan
            return buffer

        return call

    result = mlsqr(
        operator(careless(A.dot, 12), careless(A.T.dot, 8)),
        G,
        careless(PROBLEM.solve_prior, 8),
        tau=0.1,
        callback=lambda x: x.fill(np.nan),
    )
    assert np.array_equal(result.x, mlsqr(A, G, PROBLEM.solve_prior, tau=0.1).x)


def pylops_operator(matrix):
    return pytest.importorskip("pylops").MatrixMult(matrix, dtype=matrix.dtype)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("dtype", [int, np.float32, float])
@pytest.mark.parametrize(
    "wrap",
    [
        np.asarray,
        np.ndarray.tolist,
        np.matrix,
        sparse.csr_array,
        sparse.coo_matrix,
        aslinearoperator,
        pylops_operator,
    ],
)
def test_every_kind_of_operator(wrap, dtype):
    matrix = np.round(20 * A)
    x = mlsqr(wrap(matrix.astype(dtype)), G).x
    assert (type(x), x.dtype, x.shape) == (np.ndarray, float, (8,))
    assert distance(x, np.linalg.lstsq(matrix, G)[0]) < 1e-8


def test_an_operator_that_rounds_to_single_precision_gives_single_accuracy():
    single, inverse = A.astype("f4"), np.linalg.inv(PROBLEM.M).astype("f4")
    rounding = operator(lambda x: single @ x.astype("f4"), lambda y: y.astype("f4") @ single)
    result = mlsqr(rounding, G, lambda p: inverse @ p.astype("f4"))
    assert result.converged
    assert distance(result.x, PROBLEM.minimiser()) < 1e-5


@pytest.mark.parametrize("form", [list, np.uint8, np.float32, np.vstack, np.atleast_2d])
def test_every_kind_of_data(form):
    g = np.arange(200, 212)
    assert np.array_equal(mlsqr(A, form(g)).x, mlsqr(A, g.astype(float)).x)


@pytest.mark.parametrize("scale", [1e-150, 1e150])
@pytest.mark.parametrize("tau", [0.0, 1e-12])
@pytest.mark.parametrize("gain", [1e-20, 1.0, 1e20])
def test_data_of_extreme_scale(scale, tau, gain):
    plain = mlsqr(A, G, PROBLEM.solve_prior, tau)
    result = mlsqr(gain * A, scale * G, PROBLEM.solve_prior, gain**2 * tau)
    assert (result.reason, result.iterations) == (plain.reason, plain.iterations)
    assert distance(result.x * gain / scale, plain.x) < 1e-10
    assert result.history[-1].solution_norm * gain / scale == pytest.approx(
        plain.history[-1].solution_norm
    )


@pytest.mark.parametrize(
    "arguments", [(A + 1j, G), (A, G + 1j), (A, G, lambda p: p + 0j), (aslinearoperator(1j * A), G)]
)
def test_complex_input_is_refused(arguments):
    with pytest.raises(TypeError, match="complex"):
        mlsqr(*arguments)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"g": G[:-1]}, "12 entries"),
        ({"g": np.ones((3, 5))}, r"shape \(3, 5\)"),
        ({"g": np.where(np.arange(12) == 5, np.nan, G)}, r"g\[5\] is not finite"),
        ({"A": G}, "matrix or a linear operator"),
        ({"solve_prior": lambda p: p[1:]}, "solve_prior"),
        ({"tau": -1}, "tau"),
        ({"tau": np.nan}, "tau"),
        ({"noise_norm": -1}, "noise_norm"),
        ({"max_iter": -1}, "max_iter"),
        ({"atol": np.nan}, "atol"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        mlsqr(**({"A": A, "g": G} | change))


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("poison", [np.nan, np.inf])
@pytest.mark.parametrize("good_calls", [0, 3])
@pytest.mark.parametrize("culprit", range(3))
def test_nan_or_infinity_is_never_an_answer(culprit, good_calls, poison):
    maps = [A.dot, A.T.dot, PROBLEM.solve_prior]
    sound, factors = maps[culprit], iter([1.0] * good_calls)
    maps[culprit] = lambda x: sound(x) * next(factors, poison)
    with pytest.raises(FloatingPointError, match="NaN or infinity"):
        mlsqr(operator(*maps[:2]), G, maps[2])


@pytest.mark.parametrize("signs", [-np.ones(8), np.array([1, 1, 1, 1, 1, 1, 1, -1])])
def test_an_indefinite_prior_is_refused(signs):
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        mlsqr(A, G, lambda p: signs * p)


def test_rounding_at_convergence_is_not_taken_for_indefiniteness():
    squares = []

    def solve_with_rounding(p):
        v = PROBLEM.solve_prior(p) - 1e-13 * np.sign(p)
        squares.append(v @ p)
        return v

    # The faint second column leaves a remainder, which one BLAS might otherwise round to zero.
    columns = np.array([1, 1e-15, 0, 0, 0, 0, 0, 0])
    result = mlsqr(A * columns, G, solve_with_rounding, atol=0, btol=0)
    assert squares[-1] < 0
    assert result.reason is Reason.EXHAUSTED
    assert result.x[0] == pytest.approx(A[:, 0] @ G / (A[:, 0] @ A[:, 0]))


def test_the_dot_test_tells_a_transpose_from_a_near_miss():
    assert dot_test(A) < 1e-15
    assert dot_test(np.zeros((2, 3))) == 0
    assert dot_test(operator(rmatvec=lambda y: 1.001 * A.T @ y)) > 1e-5


def test_chosen_and_weighted_rows():
    rows, weights = np.array([7, 0, 7, 3]), np.array([1.0, -2.0, 3.0, 0.0])
    part, matrix = as_operator(A).rows(rows).weighted(weights), weights[:, None] * A[rows]
    assert part.matvec(G[:8]) == pytest.approx(matrix @ G[:8])
    assert part.rmatvec(G[:4]) == pytest.approx(G[:4] @ matrix)
