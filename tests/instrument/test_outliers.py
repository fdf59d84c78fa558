import numpy as np

from fdot_prior.instrument.outliers import find_outliers

COUNT = 2000


def neighbours(readings):
    return (readings[:, None] + [-4, -3, -2, -1, 1, 2, 3, 4]) % COUNT


def test_dark_noise_is_no_fault_but_a_dead_reading_is():
    """The first readings are bright and exact. Noise is larger than the rest."""
    predicted, absolute = np.ones(COUNT), np.where(np.arange(COUNT) < 100, 1e-3, 3.0)
    measured = predicted + absolute * np.random.default_rng(0).standard_normal(COUNT).clip(-3, 3)
    measured[[50, 700]] = 0.0, 40.0
    spread = np.hypot(absolute, 0.05)
    outlier = find_outliers(measured, predicted, spread, absolute, neighbours)
    assert np.flatnonzero(outlier).tolist() == [50, 700]
