"""The prior variances of a linear model's parts, from the evidence (the marginal likelihood).

    y = sum of H_k z_k + noise,    z_k from N(0, v_k I),    C = sigma^2 I + sum of v_k H_k H_k'

The variances minimise y'C^-1 y + ln det C, by MacKay's (1992) fixed-point iteration. A part is kept
only if it lowers that cost by `LEAST_GAIN`. Only H'H and H'y are needed.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lapack

from fdot_prior.arrays import Floats, Ints

# A single column is kept from this many standard errors on. Any other part must gain as much.
SIGNIFICANT = 3.0
LEAST_GAIN = SIGNIFICANT**2 - 1 - math.log(SIGNIFICANT**2)
# The variances are updated this often, before the weak parts are dropped and again afterwards.
UPDATES = 4
# Relative to the diagonal of H'H: the rounding error that may make it indefinite.
RIDGE = 1e-12


@dataclass(frozen=True, eq=False)
class Part:
    """Some columns of H, whose coefficients share one prior variance.

    Attributes:
        largest, least: The range of the prior standard deviation.
        least_gain: What the part must gain to be kept.
        positive: The part is dropped if its one coefficient is negative.
        heavy_tailed: A coefficient that stands far apart gets a larger variance of its own.
    """

    columns: Ints
    largest: float
    least: float = 0.0
    least_gain: float = LEAST_GAIN
    positive: bool = False
    heavy_tailed: bool = False


@dataclass(frozen=True, eq=False)
class Evidence:
    """The result of `maximise_evidence`. The columns of a dropped part have only zeros.

    Attributes:
        means: The posterior mean of each coefficient.
        spreads: The prior standard deviation of each coefficient.
        determined: The effective number of coefficients that the data determine.
        noise: sigma.
        misfit: |y - H z| / sigma.
        cost: y'C^-1 y + ln det C, which is twice the evidence's negative logarithm.
    """

    means: Floats
    spreads: Floats
    determined: float
    noise: float
    misfit: float
    cost: float


def numbered[Key](sizes: Mapping[Key, int]) -> dict[Key, Ints]:
    """Return consecutive column numbers for blocks of these sizes."""
    ends = np.cumsum([0, *sizes.values()])
    return {key: np.arange(ends[k], ends[k + 1]) for k, key in enumerate(sizes)}


def with_data(gram: Floats, products: Floats, y: Floats) -> Floats:
    """Return [H y]'[H y], from H'H and H'y."""
    return np.vstack([np.column_stack([gram, products]), np.append(products, y @ y)])


def maximise_evidence(
    gram: Floats, rows: int, parts: Sequence[Part], noise_range: tuple[float, float]
) -> Evidence:
    """Return the best variances. `gram` is [H y]'[H y], and sigma stays within `noise_range`.

    All parts start at their largest variance, so the result does not depend on their order.
    """
    shared = {part: part.largest for part in parts}
    spreads, noise = np.zeros(len(gram) - 1), noise_range[0]
    for part in parts:
        spreads[part.columns] = part.largest
    for update in range(1, 2 * UPDATES + 1):
        posterior = _Posterior(gram, spreads, noise)
        if update % UPDATES == 0:
            shared = {part: shared[part] for part in posterior.drop_weak(list(shared))}
        means, determined = spreads * posterior.means, 1 - posterior.covariance.diagonal()
        if update == 2 * UPDATES:
            break
        variance = posterior.squared_misfit / max(rows - determined.sum(), 1.0)
        noise = float(np.clip(math.sqrt(variance), *noise_range))
        spreads = np.zeros(len(spreads))
        for part in shared:
            own = part.columns
            growth = np.sum(posterior.means[own] ** 2) / max(determined[own].sum(), RIDGE)
            shared[part] = min(max(shared[part] * math.sqrt(growth), part.least), part.largest)
            spreads[own] = np.hypot(shared[part], part.heavy_tailed * means[own] / SIGNIFICANT)
    kept = np.zeros(len(spreads), dtype=bool)
    for part in shared:
        kept[part.columns] = True
    cost = posterior.cost + 2 * rows * math.log(noise)
    return Evidence(
        means * kept,
        spreads * kept,
        float(determined.sum()),
        noise,
        math.sqrt(posterior.squared_misfit) / noise,
        cost,
    )


class _Posterior:
    """The Gaussian of the coefficients, each in units of its prior standard deviation."""

    def __init__(self, gram: Floats, spreads: Floats, noise: float) -> None:
        used = np.flatnonzero(spreads)
        scales, block = spreads[used] / noise, np.ix_(used, used)
        precision = gram[block] * scales * scales[:, None]
        precision += np.diag(1 + RIDGE * precision.diagonal())
        slope = gram[-1, used] * scales / noise
        self.means, self.covariance, self.cost = 0 * spreads, np.eye(len(spreads)), 0.0
        if len(used):
            factor = cho_factor(precision, lower=True, check_finite=False)
            inverse = np.tril(lapack.dpotri(*factor)[0])
            self.covariance[block] = inverse + np.tril(inverse, -1).T
            self.means[used] = cho_solve(factor, slope, check_finite=False)
            self.cost = 2 * float(np.log(factor[0].diagonal()).sum())
        left = gram[-1, -1] / noise**2 - self.means[used] @ slope
        self.cost += left
        self.squared_misfit = max(left - self.means @ self.means, 0.0) * noise**2

    def gain(self, part: Part) -> float:
        """Return how much the cost would rise without the part (the Savage-Dickey ratio)."""
        means, covariance = self.means[part.columns], self.covariance[np.ix_(*[part.columns] * 2)]
        return float(means @ np.linalg.solve(covariance, means) + np.linalg.slogdet(covariance)[1])

    def drop_weak(self, parts: list[Part]) -> list[Part]:
        """Set parts to zero, the weakest first, until all are worth keeping. Return those.

        Two parts that imitate each other both look weak, so they must go one at a time.
        """
        while optional := [part for part in parts if part.least_gain > -math.inf]:
            gains = [self.gain(part) for part in optional]
            margins = [
                -abs(gain) - LEAST_GAIN
                if part.positive and self.means[part.columns].sum() < 0
                else gain - part.least_gain
                for part, gain in zip(optional, gains, strict=True)
            ]
            if min(margins) > 0:
                break
            parts.remove(weakest := optional[np.argmin(margins)])
            own, self.cost = weakest.columns, self.cost + gains[np.argmin(margins)]
            regression = np.linalg.solve(self.covariance[np.ix_(own, own)], self.covariance[own])
            self.means = self.means - self.means[own] @ regression
            self.covariance = self.covariance - self.covariance[:, own] @ regression
            self.covariance[own, own] = 1.0
        return parts
