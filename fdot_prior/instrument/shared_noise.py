"""Noise that one channel's readings share among the bands, such as that of their excitation.

Weighted readings of k bands have the covariance (1 - rho) I + rho 1 1'. So the difference of two
bands is known more closely than either, and that difference is what tells dyes apart.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, kron

from fdot_prior.arrays import Bools, Floats
from fdot_prior.instrument.noise import robust_deviation

# No model has the difference of two bands right more closely than this correlation would ask.
HIGHEST = 0.95


@dataclass(frozen=True, eq=False)
class SharedNoise:
    """`used` is (bands, channels)."""

    used: Bools
    correlation: float

    @cached_property
    def whitening(self) -> csr_array:
        """The covariance to the power -1/2, for the readings of each band in turn."""
        rho, (bands, _), counts = self.correlation, self.used.shape, self.used.sum(axis=0)
        kept = np.sqrt((1 - rho) / (1 + (counts - 1) * rho))
        means = kron(np.ones((bands, bands)), diags_array((1 - kept) / counts.clip(min=1)))
        used = diags_array(1.0 * self.used.ravel())
        return csr_array(used @ (eye_array(self.used.size) - means) @ used / math.sqrt(1 - rho))

    def whitened(self, values: Floats) -> Floats:
        """Along the last axis."""
        return values @ self.whitening if self.correlation else values

    @property
    def common(self) -> Floats:
        """For each channel, the c in the covariance's inverse (I - c 1 1') / (1 - rho)."""
        rho = self.correlation
        return rho / (1 + (self.used.sum(axis=0) - 1) * rho)


def band_correlation(residual: Floats, used: Bools) -> float:
    """Of a weighted residual, (bands, channels). A few wild values do not count."""
    counts, limit = used.sum(axis=0), 3 * robust_deviation(residual[used])
    z = np.where(used, residual.clip(-limit, limit), 0.0)
    squares = (z**2).sum(axis=0)
    if not (whole := squares @ (counts - 1)):
        return 0.0
    return float(np.clip((z.sum(axis=0) ** 2 - squares).sum() / whole, 0, HIGHEST))
