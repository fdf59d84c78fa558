"""Projecting columns out gives what a joint least-squares fit gives."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fdot_prior import dot_test, mlsqr
from fdot_prior.solver.operator import as_operator
from fdot_prior.solver.projection import Projection


@given(st.integers(0, 999), st.integers(1, 5), st.booleans())
def test_mlsqr_on_the_projected_problem_solves_the_joint_one(seed, count, with_prior):
    rng = np.random.default_rng(seed)
    A, g = rng.standard_normal((30, 6)), rng.standard_normal(30)
    C = rng.standard_normal((30, count)) * 10 ** rng.uniform(-3, 3, count)
    extra = count * with_prior
    C = np.vstack([C, np.diag(rng.uniform(0.1, 9, count))[:extra]])
    joint = np.hstack([np.pad(A, ((0, extra), (0, 0))), C])
    expected = np.linalg.lstsq(joint, np.pad(g, (0, extra)))[0]

    P = Projection(C)
    x = mlsqr(P.of(as_operator(A)), P(g)).x
    assert_allclose(np.append(x, P.coefficients(g - A @ x)), expected, rtol=1e-6, atol=1e-8)
    assert dot_test(P.of(as_operator(A))) < 1e-12


def test_columns_may_be_empty_or_depend_on_each_other():
    y = np.array([1.0, 2.0, 6.0])
    assert_allclose(Projection([[1, 2, 0]] * 3)(y), y - 3, atol=1e-9)
