"""Quadratic B-splines on a regular grid laid over a body."""

import numpy as np
from scipy.sparse import csr_array

from fdot_prior.arrays import Floats


def spline_values(points: Floats, low: Floats, high: Floats, spacing: float) -> csr_array:
    """(points, splines): 27 values at each point, which lies between the corners low and high."""
    shape = ((high - low) / spacing).astype(int) + 3
    position = (points - low) / spacing
    cell = position.astype(int)
    t = position - cell
    x, y, z = np.stack([(1 - t) ** 2 / 2, 0.5 + t * (1 - t), t**2 / 2], axis=2).swapaxes(0, 1)
    values = x[:, :, None, None] * y[:, None, :, None] * z[:, None, None, :]
    first, steps = (
        np.ravel_multi_index(tuple(index), shape).astype(np.int32)
        for index in (cell.T, np.indices((3, 3, 3)).reshape(3, -1))
    )
    starts = np.arange(0, values.size + 1, 27, dtype=np.int32)
    columns = (first[:, None] + steps).ravel()
    return csr_array((values.ravel(), columns, starts), (len(points), shape.prod()))
