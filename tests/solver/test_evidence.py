"""The evidence's maximum, against the marginal likelihood written out in full."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from fdot_prior.solver.evidence import LEAST_GAIN, Part, maximise_evidence

ROWS = 200


def fitted(H, y, parts, **options):
    both = np.column_stack([H, y])
    return maximise_evidence(both.T @ both, len(y), parts, **options)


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
    assert [found.variances[0], found.noise**2] == pytest.approx(np.exp(best.x), rel=0.15)
    assert found.cost == pytest.approx(best.fun, abs=LEAST_GAIN)
    ridge = np.diag(found.noise**2 / found.variances)
    assert found.means == pytest.approx(np.linalg.solve(H.T @ H + ridge, H.T @ y), abs=1e-6)


@given(st.integers(0, 1000), st.floats(-30, 30))
def test_the_columns_that_are_there_are_kept_in_any_units(seed, exponent):
    rng = np.random.default_rng(seed)
    H, units = rng.standard_normal((ROWS, 80)), 10 ** rng.uniform(-6, 6, 80)
    y = 2 * H[:, 3] + H[:, 17] - 1.5 * H[:, 45] - H[:, 20] + rng.normal(0, 0.5, ROWS)
    parts = [Part(np.arange(40)), Part(np.arange(40, 80), signed=True)]
    found = fitted(H * units, 10**exponent * y, parts)
    means = found.means * units / 10**exponent
    assert np.flatnonzero(np.abs(means) > 0.4).tolist() == [3, 17, 45] and means[:40].min() == 0
    assert means[[3, 17, 45]] == pytest.approx([2, 1, -1.5], abs=0.3)


def test_noise_alone_seldom_keeps_anything():
    rng, kept = np.random.default_rng(0), 0
    for _ in range(100):
        H, y = rng.standard_normal((ROWS, 120)), rng.standard_normal(ROWS)
        found = fitted(H, y, [Part(np.arange(100)), Part(np.arange(100, 120), largest=1.0)])
        kept += found.means.any()
    assert kept <= 3


def test_a_stated_noise_is_a_lower_bound_and_no_data_are_no_fault():
    H, parts = np.random.default_rng(0).standard_normal((ROWS, 2)), [Part(np.arange(2))]
    assert fitted(H, H[:, 0], parts, least_noise=0.3).noise == pytest.approx(0.3)
    assert not fitted(H, np.zeros(ROWS), parts).means.any()
