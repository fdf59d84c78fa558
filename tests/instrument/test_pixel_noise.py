import numpy as np
import pytest

from fdot_prior.instrument.camera.sensor import correct, pixel_readings
from fdot_prior.instrument.camera.settings import CameraSettings
from fdot_prior.instrument.ratio import born_ratios

DARK, READ_NOISE = 200, 9
TIMES = np.ones(8), np.full(8, 5.0)


def readings(seed, electrons_per_count=1, binning=1, dtype="u2", side=48):
    """A spot that falls off into the dark, and a glow of 1 % of it at five times the exposure."""
    rng = np.random.default_rng(seed)
    y, x = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    light = np.broadcast_to(2e4 * np.exp(-6 * (x**2 + y**2)), (8, side, side))
    settings = CameraSettings(pixels=(side, side), field_of_view=50, binning=binning)
    signals = []
    for mean, times in zip((light, 0.05 * light), TIMES, strict=True):
        counts = rng.poisson(electrons_per_count * mean) / electrons_per_count
        stack = rng.normal(counts + DARK, READ_NOISE).round().astype(dtype)
        signals.append(correct(stack, np.array(DARK), times, settings))
    return pixel_readings(*signals, np.ones(signals[0].counts.shape, bool), settings)


@pytest.mark.parametrize(("electrons_per_count", "binning"), [(1, 1), (8, 1), (1, 2)])
def test_sigma_is_the_scatter_of_dim_and_of_bright_ratios(electrons_per_count, binning):
    found = readings(0, electrons_per_count, binning, side=48 * binning)
    scores = (born_ratios(found).values - 0.01) / born_ratios(found).sigma
    for part in np.array_split(scores[np.argsort(found.excitation)], 3):
        assert part.std() == pytest.approx(1, abs=0.15)


def test_detail_is_not_taken_for_noise():
    rng = np.random.default_rng(0)
    stack = rng.uniform(5000, 15000, (4, 40, 40)).round().astype("u2")
    stack[:, :10] = rng.normal(DARK, READ_NOISE, (4, 10, 40)).round()
    settings = CameraSettings(pixels=(40, 40), field_of_view=50)
    signal = correct(stack, np.array(DARK), np.ones(4), settings)
    found = pixel_readings(signal, signal, np.ones(stack.shape, bool), settings)
    assert born_ratios(found).sigma == pytest.approx(np.sqrt(2 / found.excitation), rel=0.05)


def test_floats_and_tiny_stacks_have_no_sigma():
    assert readings(0, dtype="f4").sigma is None
    assert readings(0, side=10).sigma is None
