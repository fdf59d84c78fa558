"""The sizes of the parts of a linear model, from the evidence (the marginal likelihood).

    y = sum of H_k z_k + noise,    z_k from N(0, v_k I),    C = sigma^2 I + sum of v_k H_k H_k'

The variances minimise y'C^-1 y + ln det C, and a part is kept only if it lowers that clearly. This
is sparse Bayesian learning. Parts of one column are found together, by reweighted l1 minimisation
(Wipf and Nagarajan, 2008), which can also hold them positive. Only H'H and H'y are needed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky, eigh, solve_triangular
from scipy.linalg.lapack import dtrtri

from fdot_prior.arrays import Bools, Floats, Ints

# A column is kept from this many standard errors on. A wider part must gain as much as that does.
SIGNIFICANT = 3.0
LEAST_GAIN = SIGNIFICANT**2 - 1 - math.log(SIGNIFICANT**2)
# A sweep takes this many steps at most, among the columns in use and this many further ones.
MOST_SWEEPS, MOST_STEPS, CANDIDATES = 6, 8, 150
# Relative to |y| / sqrt(rows): the noise is no less than this, where H'H has lost its digits.
ROUNDING = 1e-4
# Added to the unit diagonal of H'H, so that the columns may depend on each other.
RIDGE = 1e-13
_Y = np.array([-1])


@dataclass(frozen=True, eq=False)
class Part:
    """Some columns of H.

    Attributes:
        largest: The columns share one variance, up to the square of this. None gives each its own.
        signed: Whether a column with a variance of its own may have a negative coefficient.
        caution: A factor on the `threshold` of such a column.
    """

    columns: Ints
    largest: float | None = None
    signed: bool = False
    caution: float = 1.0

    @property
    def threshold(self) -> float:
        """In standard errors. Among many columns, one stands out by chance more easily."""
        return self.caution * math.sqrt(SIGNIFICANT**2 + 2 * math.log(len(self.columns) or 1))

    def at(self, threshold: float) -> Self:
        """With the `caution` that gives this `threshold`."""
        return replace(self, caution=self.caution * threshold / self.threshold)


@dataclass(frozen=True, eq=False)
class Evidence:
    """For each column, the mean of its coefficient and its prior variance, zero if it was dropped.

    Attributes:
        determined: For each column, from 0 to 1: how far the data fix it, and not the prior.
        noise: sigma.
        cost: y'C^-1 y + ln det C, which is twice the evidence's negative logarithm.
    """

    means: Floats
    variances: Floats
    determined: Floats
    noise: float
    cost: float


def maximise_evidence(
    gram: Floats,
    rows: int,
    parts: Sequence[Part],
    least_noise: float = 0.0,
    start: Evidence | None = None,
    noise_is_known: bool = False,
) -> Evidence:
    """`gram` is [H y]'[H y]. Of two parts with a single column in common, the later holds.

    sigma is no less than `least_noise`, and no more if `noise_is_known`.
    """
    lengths = np.sqrt(gram.diagonal())
    scales = np.divide(1, lengths, out=np.zeros(len(gram)), where=lengths > 0)
    if not lengths[-1]:
        none = np.zeros(len(gram) - 1)
        return Evidence(none, none, none, least_noise, 0.0)
    # In units in which every column, and y, has the length 1.
    search, units = _Search(gram, scales, rows, parts), lengths[-1] * scales[:-1]
    least = max(least_noise / lengths[-1], ROUNDING / math.sqrt(rows)) ** 2
    search.sizes = [lengths[part.columns] / lengths[-1] for part in search.groups]
    if start is not None:
        search.v[:] = start.variances * (lengths[:-1] / lengths[-1]) ** 2
        search.z[:] = start.means * lengths[:-1] / lengths[-1]
        search.noise = max(start.noise**2 / gram[-1, -1], least)
    search.size_groups()
    for _ in range(MOST_SWEEPS):
        cost = search.sweep(least, least if noise_is_known else math.inf)
        if not search.size_groups():
            break
    search.settle()
    cost += rows * math.log(gram[-1, -1])
    return Evidence(
        search.z * units,
        search.v * units**2,
        search.determined,
        math.sqrt(search.noise * gram[-1, -1]),
        cost,
    )


class _Search:
    """The variances `v`, the means `z` and the variance of the `noise`, for unit columns."""

    def __init__(self, gram: Floats, scales: Floats, rows: int, parts: Sequence[Part]) -> None:
        self._gram, self._scales, self.rows, count = gram, scales, rows, len(gram) - 1
        self.groups = [part for part in parts if part.largest is not None]
        self.sizes: list[Floats] = []
        self.v, self.z, self.determined = np.zeros((3, count))
        self.noise, self.unfinished = 0.01 / rows, False
        self.single, self.signed = np.zeros((2, count), dtype=bool)
        self.threshold = np.zeros(count)
        for part in parts:
            self.single[part.columns], self.signed[part.columns] = part.largest is None, part.signed
            self.threshold[part.columns] = part.threshold

    def _block(self, rows: Ints, columns: Ints) -> Floats:
        """Of the unit columns' Gram matrix, in which y has the number -1."""
        block = self._gram[rows].take(columns, axis=1)
        block *= self._scales[rows, None]
        block *= self._scales[columns]
        return block

    def _factor(self) -> tuple[Ints, Floats]:
        """The columns in use, single ones last, and L with L L' = H'H + sigma^2 / v for them."""
        kept = np.flatnonzero(self.v)
        kept = kept[np.argsort(self.single[kept], kind="stable")]
        own = self._block(kept, kept) + np.diag(self.noise / self.v[kept] + RIDGE)
        return kept, cholesky(own, lower=True, overwrite_a=True, check_finite=False)

    def _whitened(self, kept: Ints, L: Floats, columns: Ints) -> Floats:
        """Y, such that sigma^2 H'C^-1 H = H'H - Y'Y for these columns and then y."""
        sides = self._block(kept, np.append(columns, -1))
        return solve_triangular(L, sides, lower=True, overwrite_b=True, check_finite=False)

    def _left(self, columns: Ints, Y: Floats) -> Floats:
        own = np.append(columns, -1)
        return self._block(own, own) - Y.T @ Y

    def size_groups(self) -> bool:
        """Give each wide part the variance that is best beside the rest.

        Returns whether that, or the last sweep, leaves more to do.
        """
        changed = False
        for part, sizes in zip(self.groups, self.sizes, strict=True):
            if not (part.largest and len(sizes)):
                self.v[part.columns] = 0.0
                continue
            was_kept, self.v[part.columns] = self.v[part.columns].any(), 0.0
            rest = self._left(part.columns, self._whitened(*self._factor(), part.columns))
            s, axes = eigh(rest[:-1, :-1] * sizes * sizes[:, None] / self.noise, driver="evd")
            q = rest[-1, :-1] * sizes / self.noise @ axes
            tried = part.largest**2 * np.logspace(0, -10, 201)[:, None]
            spread = 1 + tried * s.clip(min=0)
            gains = (tried * q**2 / spread - np.log(spread)).sum(axis=1)
            if gains.max() > LEAST_GAIN:
                self.v[part.columns] = tried[gains.argmax()] * sizes**2
            changed |= was_kept != self.v[part.columns].any()
        return changed or self.unfinished

    def sweep(self, least_noise: float, most_noise: float) -> float:
        """Reweighted steps until the cost, which it returns, no longer falls."""
        v, cost, single = self.v, math.inf, np.flatnonzero(self.single)
        for step in range(MOST_STEPS + 1):
            kept, L = self._factor()
            Y = self._whitened(kept, L, single)
            inverse = dtrtri(L, lower=1)[0] if len(kept) else L
            means, left = inverse.T @ Y[:, -1], 1 - float(Y[:, -1] @ Y[:, -1])
            determinant = 2 * np.log(L.diagonal()).sum() + np.log(v[kept] / self.noise).sum()
            before, cost = cost, left / self.noise + determinant + self.rows * math.log(self.noise)
            self.unfinished = step > 2
            if step == MOST_STEPS or (step and abs(before - cost) < LEAST_GAIN):
                break

            # h'C^-1 h and h'C^-1 y. Without the column's own variance in C, each is over `share`.
            S = (1 - np.einsum("ij,ij->j", Y, Y)[:-1]).clip(min=RIDGE) / self.noise
            Q = (self._block(_Y, single)[0] - Y[:, -1] @ Y[:, :-1]) / self.noise
            share, used = (1 - v[single] * S).clip(min=RIDGE), v[single] > 0
            score = (
                np.where(self.signed[single], np.abs(Q), Q)
                / np.sqrt(S * share)
                / self.threshold[single]
            )
            weights = np.sqrt(S) * np.where(
                used & (score > 1), 1, self.threshold[single] / np.sqrt(share)
            )
            chosen = np.argsort(-np.where(used, np.inf, score))[: used.sum() + CANDIDATES]
            wide = Y[: np.count_nonzero(~self.single[kept])].take(np.append(chosen, -1), axis=1)
            own = single[chosen]
            z = _lasso(
                self._left(own, wide), self.noise * weights[chosen], self.signed[own], self.z[own]
            )

            # MacKay's updates, by the number of unknowns that the readings determine.
            determined, self.z[:] = np.zeros(len(v)), 0.0
            determined[kept], self.z[kept] = (
                1 - self.noise * (inverse**2).sum(axis=0) / v[kept],
                means,
            )
            self.determined = determined
            square = left - self.noise * float(means @ (means / v[kept]))
            square /= max(self.rows - float(determined.sum()), 1.0)
            self.noise = min(max(square, least_noise), most_noise)
            for part, sizes in zip(self.groups, self.sizes, strict=True):
                if v[part.columns].any():
                    factors = self.z[part.columns] / np.where(sizes > 0, sizes, 1)
                    variance = float(factors @ factors / max(determined[part.columns].sum(), RIDGE))
                    v[part.columns] = min(variance, (part.largest or 0.0) ** 2) * sizes**2
            self.z[own], v[own] = z, np.abs(z) / np.sqrt(S[chosen])
        self.z[kept] = np.where(self.single[kept] & (means * self.z[kept] < 0), self.z[kept], means)
        return float(cost)

    def settle(self) -> None:
        """The means for the last variances, without the columns that they would turn negative."""
        v, (kept, L) = self.v, self._factor()
        means = cho_solve((L, True), self._block(_Y, kept)[0], check_finite=False)
        signs = np.where(self.single & ~self.signed, 1.0, 0.0)
        while (wrong := signs[kept] * means < 0).any():
            v[kept[wrong]] = 0.0
            kept, L = self._factor()
            means = cho_solve((L, True), self._block(_Y, kept)[0], check_finite=False)
        self.z[:] = 0.0
        self.z[kept] = means


def _lasso(gram: Floats, weights: Floats, signed: Bools, start: Floats) -> Floats:
    """Minimises |y - Hz|^2 / 2 + weights'|z|, by Lawson and Hanson's active-set method."""
    G, b, z = gram[:-1, :-1], gram[-1, :-1], start.copy()
    signs, lengths = np.sign(z), np.sqrt(G.diagonal().clip(min=RIDGE))
    for _ in range(3 * len(z)):
        kept = np.flatnonzero(signs)
        rows = G[kept]
        factor = cho_factor(rows[:, kept] + RIDGE * np.eye(len(kept)), check_finite=False)
        best = cho_solve(factor, b[kept] - signs[kept] * weights[kept], check_finite=False)
        if (passed := best * signs[kept] <= 0).any():
            shares = z[kept][passed] / (z[kept] - best)[passed]
            z[kept] += shares.min() * (best - z[kept])
            leaving = kept[passed][shares.argmin()]
            z[leaving] = signs[leaving] = 0.0
            continue
        z[kept] = best
        slopes = b - best @ rows
        excess = (
            (np.where(signed, np.abs(slopes), slopes) - 1.001 * weights) / lengths * (signs == 0)
        )
        if excess.max(initial=0.0) <= 0:
            break
        signs[excess.argmax()] = np.sign(slopes[excess.argmax()])
    return z
