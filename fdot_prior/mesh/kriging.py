"""Smooth functions on a cloud of points: a few evenly spread points, and local estimates."""

import numpy as np
from scipy.sparse import csr_array

from fdot_prior.arrays import Floats, Ints

# Targets per batch of small dense systems.
BATCH = 1000


def spread_evenly(points: Floats, count: int) -> tuple[Ints, float]:
    """`count` of the points, each the furthest from those before, and the widest gap left to one.

    The choice does not depend on the points' order.
    """
    order = np.lexsort(points.T)
    axes, squares = points[order].T.copy(), np.full(len(points), np.inf)
    chosen = np.empty(count, dtype=int)
    for number in range(count):
        chosen[number] = furthest = squares.argmax()
        np.minimum(squares, ((axes - axes[:, furthest, None]) ** 2).sum(axis=0), out=squares)
    return order[chosen], float(np.sqrt(squares.max()))


def kriging(
    known: Floats, targets: Floats, neighbours: int, length: float, noise: float
) -> csr_array:
    """(targets, known): the best estimate of a function from its nearest known values.

    The function varies over `length`. `noise` is the variance of a value's error over that of the
    function. Each row sums to one.
    """
    from scipy.spatial import KDTree

    count = min(neighbours, len(known))
    nearest = KDTree(known).query(targets, range(1, count + 1))[1]
    weights = np.empty(nearest.shape)
    for first in range(0, len(targets), BATCH):
        batch = slice(first, first + BATCH)
        offsets = (known[nearest[batch]] - targets[batch, None]) / length
        squares = np.vecdot(offsets, offsets)
        among = _matern(squares[:, None] + squares[..., None] - 2 * offsets @ offsets.mT)
        sides = np.stack([_matern(squares), np.ones_like(squares)], axis=2)
        simple, constant = np.linalg.solve(among + noise * np.eye(count), sides).T
        weights[batch] = (simple + constant * (1 - simple.sum(axis=0)) / constant.sum(axis=0)).T
    starts = count * np.arange(len(targets) + 1)
    return csr_array((weights.ravel(), nearest.ravel(), starts), (len(targets), len(known)))


def _matern(squares: Floats) -> Floats:
    """The covariance of order 7/2, from squared distances."""
    r = np.sqrt(squares.clip(min=0))
    return (1 + r * (1 + r * (2 / 5 + r / 15))) * np.exp(-r)
