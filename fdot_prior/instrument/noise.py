"""How large each kind of noise is, from a residual."""

import numpy as np
from scipy.optimize import nnls

from fdot_prior.arrays import Floats

MAD_TO_SIGMA = 1.4826
# The residual is taken to follow Student's t, so that a few wild values do not count.
FREEDOM = 5
# A further kind of noise must raise the log-likelihood by this much.
EVIDENCE = 15.0
MOST_ROUNDS, SETTLED = 40, 0.02


def robust_deviation(values: Floats) -> float:
    """The standard deviation about zero, of all but the wild values."""
    return MAD_TO_SIGMA * float(np.median(np.abs(values))) if len(values) else 0.0


def noise_levels(residual: Floats, shapes: Floats, known: Floats | float = 0.0) -> Floats:
    """The most likely s, if each residual has the variance known^2 + sum of (s_j shapes_j)^2.

    Each level after the first is zero unless the residual clearly shows it.
    """
    # In units of their own, lest the squares of very faint light underflow.
    unit, sizes = np.abs(residual).max() or 1.0, shapes.max(axis=1).clip(min=np.finfo(float).tiny)
    residual, shapes, known = residual / unit, shapes / sizes[:, None], known / unit
    kept = np.ones(len(shapes), dtype=bool)
    levels, likelihood = _most_likely(residual, shapes, known)
    for kind in range(len(shapes) - 1, 0, -1):
        kept[kind] = False
        if levels[kind]:
            simpler, less = _most_likely(residual, shapes * kept[:, None], known)
            kept[kind] = likelihood - less > EVIDENCE
            if not kept[kind]:
                levels, likelihood = simpler, less
    return levels * unit / sizes


def _most_likely(residual: Floats, shapes: Floats, known: Floats | float) -> tuple[Floats, float]:
    """By Fisher scoring, from the kind that explains most on its own."""
    squares, basis, levels = residual**2, np.square(shapes, order="C"), np.zeros(len(shapes))
    sizes = [robust_deviation(residual / shape) * shape for shape in shapes if shape.all()]
    if not sizes[0].all():
        return levels, 0.0

    def likelihood(variance: Floats) -> float:
        tails = (FREEDOM + 1) * np.log1p(squares / (FREEDOM * variance))
        return -float(np.sum(np.log(variance) + tails)) / 2

    variance = max((known**2 + size**2 for size in sizes), key=likelihood)
    least = 1e-6 * np.min(variance / basis[0])
    for _ in range(MOST_ROUNDS):
        tamed = squares * (FREEDOM + 1) / (FREEDOM + squares / variance)
        rows = basis / variance
        scales = rows.max(axis=1).clip(min=np.finfo(float).tiny)
        levels = nnls((rows / scales[:, None]).T, (tamed - known**2) / variance)[0] / scales
        levels[0] = max(levels[0], least)
        change = np.log((known**2 + levels @ basis) / variance)
        # Full steps can swing to and fro.
        variance = variance * np.exp(0.7 * change)
        if np.abs(change).max() < SETTLED:
            break
    # Student's scale is this much below the deviation of Gaussian noise.
    return np.sqrt(levels) / 0.86, likelihood(variance)
