"""Noise that bands share, against dense linear algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import fractional_matrix_power
from scipy.sparse import csr_array

from fdot_prior.instrument.shared_noise import SharedNoise, band_correlation
from fdot_prior.inverse.design import Columns, FurtherColumns

SEEDS, CORRELATIONS = st.integers(0, 2**32 - 1), st.sampled_from([0.0, 0.3, 0.95])


def dense_whitening(used, rho):
    bands, channels = used.shape
    covariance = np.kron((1 - rho) * np.eye(bands) + rho, np.eye(channels))
    kept, whitening = np.ix_(used.ravel(), used.ravel()), np.zeros_like(covariance)
    whitening[kept] = fractional_matrix_power(covariance[kept], -0.5).real
    return whitening


def some_used(rng, bands):
    used = rng.uniform(size=(bands, 5)) < 0.7
    used[0, 0] = True
    return used


@given(SEEDS, st.integers(1, 4), CORRELATIONS)
def test_whitening_is_the_inverse_root_of_the_covariance(seed, bands, rho):
    used = some_used(np.random.default_rng(seed), bands)
    assert np.allclose(SharedNoise(used, rho).whitening.toarray(), dense_whitening(used, rho))


@given(SEEDS, st.integers(1, 3), CORRELATIONS)
def test_the_columns_of_several_dyes_are_those_of_the_whole_matrix(seed, dyes, rho):
    rng = np.random.default_rng(seed)
    used, unscaled, mixtures = some_used(rng, 3), rng.normal(size=(4, 15)), rng.normal(size=(3, 2))
    scales, spectra = used.ravel() * rng.uniform(1, 2, 15), rng.uniform(size=(dyes, 3))
    of_a_dye = np.vstack([unscaled, mixtures.T @ unscaled[:3]]) * scales
    whole = np.vstack([of_a_dye * s.repeat(5) for s in spectra]) @ dense_whitening(used, rho)

    columns, vectors = Columns(unscaled, scales, mixtures, spectra, rho), rng.normal(size=(2, 15))
    assert np.allclose(columns.gram, whole @ whole.T, atol=1e-4)
    assert np.allclose(columns.times(vectors), whole @ vectors.T, atol=1e-4)

    gains, centring = csr_array(rng.normal(size=(2, 15)).clip(min=0)), rng.normal(size=(2, 4))
    every = np.vstack([whole, vectors[:1], centring.T @ gains, vectors[1:]])
    gram = FurtherColumns(vectors[:1], gains, centring).gram_beside(columns, vectors[1])
    assert np.allclose(gram, every @ every.T, atol=1e-4)


@pytest.mark.parametrize("rho", [0.0, 0.5, 0.9])
def test_the_correlation_is_found_in_spite_of_gaps_and_wild_values(rho):
    rng = np.random.default_rng(1)
    z = np.sqrt(rho) * rng.normal(size=4000) + np.sqrt(1 - rho) * rng.normal(size=(3, 4000))
    z[0, :10] = 500
    assert band_correlation(z, rng.uniform(size=z.shape) < 0.8) == pytest.approx(rho, abs=0.04)
