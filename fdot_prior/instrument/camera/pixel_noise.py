"""The noise of a sensor's counts, measured in the images themselves.

Light that has diffused is smooth, so what varies from one pixel to the next is noise. Its variance
as a function of the counts is the sensor's photon transfer curve.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fdot_prior.arrays import Floats

# The median size of Gaussian noise, in standard deviations.
MEDIAN_SIZE = 0.6745
# The curve has this many points. Each rests on at least FEWEST pixels, and on about MOST at most.
LEVELS, FEWEST, MOST = 16, 50, 20_000
# Second differences along both axes: blind to slopes and ridges, and of unit gain for noise.
ROUGHNESS = np.outer([1, -2, 1], [1, -2, 1]) / 6
ROUNDING_VARIANCE = 1 / 12


def count_variances(counts: Floats, binning: int) -> Floats | None:
    """The variance of each binned count above dark, or None if the images are too small to tell."""
    images, rows, columns = counts.shape
    available = images * max(rows - 2, 0) * max(columns - 2, 0)
    if available < LEVELS * FEWEST:
        return None
    sample = counts[:: math.ceil(available / (LEVELS * MOST))]
    patches = sliding_window_view(np.nan_to_num(sample, posinf=0, neginf=0), (3, 3), axis=(1, 2))
    levels, variances = _transfer_curve(patches)
    # Coarse pixels pass some detail off as noise, and too high a noise level stops a solver early.
    # So no more is believed than the dimmest pixels' noise, plus one photoelectron a count.
    most = variances[0] + (counts - max(levels[0], 0)).clip(min=0) / binning**2
    measured = np.interp(counts, levels, variances)
    return np.minimum(measured, most).clip(min=ROUNDING_VARIANCE / binning**2)


def _transfer_curve(patches: Floats) -> tuple[Floats, Floats]:
    """Rising levels, and the variance at each, from patches of 3 x 3 pixels."""
    means = patches.mean(axis=(-2, -1)).ravel()
    roughness = np.abs(np.einsum("...ij,ij->...", patches, ROUGHNESS)).ravel()
    groups = np.array_split(np.argsort(means, kind="stable"), LEVELS)
    levels = np.array([np.median(means[group]) for group in groups])
    deviations = np.array([np.median(roughness[group]) for group in groups]) / MEDIAN_SIZE
    # Saturated patches are flat, and must not make the pixels below them look exact.
    levels, deviations = levels[deviations > 0], deviations[deviations > 0]
    return (levels, deviations**2) if len(levels) else (np.zeros(1), np.zeros(1))
