"""The noise model, against the noise that was drawn."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import fractional_matrix_power

from fdot_prior.instrument.noise_model import Noise, decorrelation

COUNT = 6000
EVERY = np.ones(COUNT, dtype=bool)


def unknown_noise(ratios, excitation):
    return Noise(EVERY, ratios, 1 / excitation, None, False, {})


@pytest.mark.parametrize(("shot", "dark"), [(0.0, 0.0), (1.0, 0.0), (0.0, 20.0), (1.0, 20.0)])
def test_relative_shot_and_dark_noise_are_learnt_together(shot, dark):
    rng = np.random.default_rng(0)
    ratios, excitation = 10 ** rng.uniform(-1, 0, COUNT), 10 ** rng.uniform(3, 7, COUNT)
    true = np.sqrt((0.02 * ratios) ** 2 + shot * ratios / excitation + (dark / excitation) ** 2)
    noise = unknown_noise(ratios, excitation).learnt(rng.normal(0, true), ratios, EVERY)
    assert noise.deviations == pytest.approx(true, rel=0.3)


def test_dark_noise_is_no_fault_but_a_dead_reading_is():
    rng, ratios = np.random.default_rng(0), np.ones(COUNT)
    excitation = np.where(np.arange(COUNT) < 1000, 1e3, 1 / 3)
    residual = rng.normal(0, np.hypot(0.02, 1 / excitation))
    residual[[50, 1700]] = -1.0, 39.0
    noise = unknown_noise(ratios, excitation).learnt(residual, ratios, EVERY)
    assert np.flatnonzero(noise.with_outliers(residual).outlier).tolist() == [50, 1700]


@given(st.integers(0, 1000), st.integers(1, 4), st.floats(0, 0.95))
def test_decorrelation_is_the_inverse_root_of_the_covariance(seed, bands, rho):
    used = np.random.default_rng(seed).random((bands, 6)) < 0.8
    chosen = np.ix_(used.ravel(), used.ravel())
    covariance = np.kron((1 - rho) * np.eye(bands) + rho, np.eye(6))[chosen]
    found = decorrelation(used, rho).toarray()[chosen]
    assert found == pytest.approx(fractional_matrix_power(covariance, -0.5).real, abs=1e-9)


@pytest.mark.parametrize("rho", [0.0, 0.5, 0.9])
def test_the_correlation_of_bands_is_found_in_spite_of_wild_values(rho):
    rng, ones = np.random.default_rng(0), np.ones(COUNT)
    shared = np.tile(rng.normal(0, rho**0.5, COUNT // 3), 3)
    residual = shared + rng.normal(0, (1 - rho) ** 0.5, COUNT)
    residual[::997] = 100.0
    noise = Noise(EVERY, ones, 0 * ones, ones, False, {}).with_outliers(residual)
    assert noise.with_correlation(residual, 3).correlation == pytest.approx(rho, abs=0.05)
