"""The evidence's maximum and the marginal likelihood, against both written out in full."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import fractional_matrix_power
from scipy.optimize import minimize
from scipy.sparse import random_array
from scipy.stats import multivariate_normal

from fdot_prior.solver.evidence import Part, maximise_evidence
from fdot_prior.solver.marginal import Columns, Marginal

ROWS = 200


def fitted(H, y, parts, least_noise=None):
    both, least = np.column_stack([H, y]), least_noise or 0.01 * y.std()
    return maximise_evidence(both.T @ both, len(y), parts, (least, np.inf))


def singles(columns, largest, **options):
    return [Part(np.array([k]), largest[k], **options) for k in columns]


@settings(max_examples=5)
@given(st.integers(0, 1000))
def test_a_wide_part_and_the_noise_get_the_variances_of_greatest_likelihood(seed):
    rng = np.random.default_rng(seed)
    H = rng.standard_normal((ROWS, 30)) * np.logspace(0, -2, 30)
    y = H @ rng.normal(0, 2.0, 30) + rng.normal(0, 0.5, ROWS)

    def cost(logs):
        C = np.exp(logs[0]) * H @ H.T + np.exp(logs[1]) * np.eye(ROWS)
        return -2 * multivariate_normal(cov=C).logpdf(y) - ROWS * np.log(2 * np.pi)

    best, found = minimize(cost, [0, 0]), fitted(H, y, [Part(np.arange(30), largest=100.0)])
    assert [found.spreads[0] ** 2, found.noise**2] == pytest.approx(np.exp(best.x), rel=0.02)
    assert found.cost == pytest.approx(best.fun, abs=0.5)
    ridge = np.diag(found.noise**2 / found.spreads**2)
    assert found.means == pytest.approx(np.linalg.solve(H.T @ H + ridge, H.T @ y), abs=1e-6)


@given(st.integers(0, 1000), st.floats(-30, 30))
def test_the_columns_that_are_there_are_kept_in_any_units(seed, exponent):
    rng = np.random.default_rng(seed)
    H, units = rng.standard_normal((ROWS, 80)), 10 ** rng.uniform(-6, 6, 80)
    y = 2 * H[:, 3] + H[:, 17] - 1.5 * H[:, 45] - H[:, 20] + rng.normal(0, 0.5, ROWS)
    largest = 10 * 10**exponent / units
    parts = singles(range(40), largest, positive=True) + singles(range(40, 80), largest)
    means = fitted(H * units, 10**exponent * y, parts).means * units / 10**exponent
    assert np.flatnonzero(np.abs(means) > 0.4).tolist() == [3, 17, 45] and means[:40].min() == 0
    assert means[[3, 17, 45]] == pytest.approx([2, 1, -1.5], abs=0.3)


def test_noise_alone_seldom_keeps_anything():
    rng, kept = np.random.default_rng(0), 0
    parts = [*singles(range(10), np.ones(10), positive=True), Part(np.arange(10, 30), 1.0)]
    for _ in range(100):
        kept += fitted(
            rng.standard_normal((ROWS, 30)), rng.standard_normal(ROWS), parts
        ).means.any()
    assert kept <= 3


def test_one_coefficient_that_stands_apart_does_not_widen_the_others():
    rng = np.random.default_rng(0)
    H, true = rng.standard_normal((ROWS, 40)), np.append(1.0, rng.normal(0, 0.02, 39))
    y = H @ true + rng.normal(0, 0.1, ROWS)
    found = fitted(H, y, [Part(np.arange(40), 1.0, heavy_tailed=True)])
    assert found.means[0] == pytest.approx(1.0, abs=0.03)
    assert np.median(found.spreads) == pytest.approx(0.02, rel=0.5)


def test_a_stated_noise_is_a_lower_bound_and_no_data_are_no_fault():
    H, parts = np.random.default_rng(0).standard_normal((ROWS, 2)), singles(range(2), [9, 9])
    assert fitted(H, H[:, 0], parts, least_noise=0.3).noise == pytest.approx(0.3)
    assert not fitted(H, np.zeros(ROWS), parts, least_noise=0.3).means.any()


@given(st.integers(0, 1000))
def test_whitening_is_the_inverse_root_of_the_covariance(seed):
    rng = np.random.default_rng(seed)
    columns = Columns(random_array((5, 40), density=0.3, rng=rng).tocsr(), rng.normal(size=(7, 40)))
    H, T = np.vstack([columns.sparse.toarray(), columns.dense]).T, rng.normal(size=(12, 9))
    marginal, y = Marginal(columns, T), rng.normal(size=40)
    C = np.eye(40) + H @ T @ T.T @ H.T
    assert marginal.whitened(y) == pytest.approx(
        fractional_matrix_power(C, -0.5).real @ y, abs=1e-8
    )
    assert marginal.means(y) == pytest.approx(T @ T.T @ H.T @ np.linalg.solve(C, y), abs=1e-8)
