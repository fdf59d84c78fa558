"""Finding dead and saturated channels, by comparing the readings with a fit to them."""

from collections.abc import Callable

import numpy as np

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.instrument.channel_layout import ChannelLayout
from fdot_prior.instrument.noise import MAD_TO_SIGMA

# For some readings, those most like each in source and detector: (readings, 8).
Neighbours = Callable[[Ints], Ints]

# An outlier is wrong by this factor, by this many robust standard deviations, and this many times
# more than the readings around it.
FACTOR, DEVIATIONS, ISOLATION = 2.5, 4.0, 3.0
# With this share of its readings outliers, and this many, the optode itself is at fault.
ERRATIC, FEWEST_OUTLIERS = 1 / 3, 5


def find_outliers(
    measured: Floats, predicted: Floats, spread: Floats, absolute: Floats, neighbours: Neighbours
) -> Bools:
    """`spread` is proportional to the expected error of each reading; infinite for unused ones.

    `absolute` is the part of that error that does not grow with the reading, at its true size.
    """
    z = (measured - predicted) / spread
    # Faint readings fit trivially, so only the bright ones say how good the fit is.
    brightness = predicted / spread
    bright = brightness >= np.quantile(brightness, 0.99) / 2
    # Dead channels drag the whole fit down, so the spread is taken about the median.
    typical = MAD_TO_SIGMA * np.median(np.abs(z[bright] - np.median(z[bright])))
    too_high = measured > FACTOR * np.abs(predicted)
    too_low = measured < predicted / FACTOR
    beyond_noise = np.abs(z) > DEVIATIONS * np.maximum(typical, absolute / spread)
    suspects = np.flatnonzero((too_high | too_low) & beyond_noise)

    outlier = np.zeros(len(z), dtype=bool)
    if len(suspects):
        # An inclusion that the image still lacks raises a whole neighbourhood of readings, and
        # must not be explained away. Nothing real lowers just those of one optode, so half of a
        # low reading's neighbours may share its fate.
        alike = np.sort(z[neighbours(suspects)] * np.sign(z[suspects, None]), axis=1)
        support = np.where(z[suspects] > 0, alike[:, -3], alike[:, 2])
        outlier[suspects] = np.abs(z[suspects]) > ISOLATION * support
    return outlier


def erratic_optodes(outlier: Bools, usable: Bools, layout: ChannelLayout) -> list[Ints]:
    """For each group, the parts of which too many readings are outliers."""
    found: list[Ints] = []
    for group in layout.groups:
        wild, count = (np.bincount(group.of_reading, w, len(group.ids)) for w in (outlier, usable))
        found.append(np.flatnonzero(wild >= np.maximum(ERRATIC * count, FEWEST_OUTLIERS)))
    return found
