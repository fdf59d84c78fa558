"""Step 4 of Algorithm 3 from a warm start, for x >= lower and a penalty with a kink at x = 0.

This is an active-set method. Unknowns that rest at the kink or at the bound are left out of the
step, so most of an image usually costs nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.linalg import norm

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.solver.inner import DataTerm, Iterate
from fdot_prior.solver.mlsqr import MLSQRResult, mlsqr
from fdot_prior.solver.operator import InnerProduct, LinearMap, Operator
from fdot_prior.solver.stopping import Estimates, Reason

# MLSQR stops when its last iterations bring less than this share of its gain.
INNER_TOLERANCE = 0.15
# The first image is damped by this share of the curvature of A.
FIRST_DAMPING = 1e-3
# A step is solved up to this many times, while the bounds undo this share of its gain.
ROUNDS, UNDONE = 3, 0.1


class FrozenPrior(Protocol):
    """R with its scales, such as T, held for one outer step.

    Attributes:
        resolution: The difference in x that R tells from none.
        has_kink: Whether R holds a term in |x|.
        is_final: Whether T has come down to its own value.
        movable: The unknowns that R does not hold at zero.
    """

    resolution: float
    has_kink: bool
    is_final: bool
    movable: Bools

    def value(self, x: Floats) -> float:
        """R(x)."""

    def slopes(self, x: Floats) -> tuple[Floats, Floats]:
        """M_x x, and the derivative of the rest of R in |x|. It also lags M at x."""

    def quadratic(self, free: Ints, damping: Floats | None) -> tuple[Operator, LinearMap]:
        """The lagged M plus a diagonal, for the `free` unknowns; and roughly its inverse."""


@dataclass(frozen=True, eq=False)
class BoundedSolver:
    """Lowers |g - Ax|^2 / 2 + tau R(x). A known noise level raises tau to meet it."""

    dot: InnerProduct
    eta: float
    max_iter: int
    callback: Callable[[Floats], object] | None = None

    def __call__(
        self, term: DataTerm, R: FrozenPrior, start: Iterate
    ) -> tuple[Iterate, MLSQRResult]:
        x = start.x
        if not self._any(x != 0):
            with term.A.focus(R.movable):
                return self._smooth_image(term, R)
        edges, kink = R.slopes(x)
        data_slope = start.data_slope
        if data_slope is None:
            data_slope = -term.A.rmatvec(start.residual) / (term.tau or np.inf)

        # Each unknown keeps its sign. One at the kink leaves it if the data outweigh the kink.
        uphill = edges + data_slope
        signs = np.where(x == 0, -np.sign(uphill) * (np.abs(uphill) > kink), np.sign(x))
        uphill += signs * kink
        room = x - term.lower
        free = R.movable & (signs != 0) & ~((x <= 0) & (room < R.resolution) & (uphill > 0))
        # |x| is lagged as |grad x| is. And an unknown that is driven at the kink or at the bound
        # is damped so that it would just arrive there.
        near = R.resolution / 10
        to_kink = (kink + np.maximum(signs * uphill, 0)) * (kink > 0) / (np.abs(x) + near)
        to_bound = np.maximum(uphill, 0) * ((signs < 0) | (kink == 0)) / (room + near)

        model = edges + signs * kink, to_kink + to_bound
        trial, found = self.within_bounds(term, R, start, free, model, signs)
        assert found.residual is not None
        # Before the bounds were applied, the residual says where the data will push next.
        data_slope = -term.A.rmatvec(found.residual) / (found.tau or np.inf)
        return replace(trial, data_slope=data_slope), found

    def within_bounds(
        self,
        term: DataTerm,
        R: FrozenPrior,
        start: Iterate,
        free: Bools,
        model: tuple[Floats, Floats],
        signs: Floats,
    ) -> tuple[Iterate, MLSQRResult]:
        """Minimise R's `model`, a slope and a damping. Hold what passed a bound, and go on."""
        nodes, trial = np.flatnonzero(free), start
        (M, inverse), slope, A = (
            R.quadratic(nodes, model[1]),
            model[0][nodes],
            term.A.columns(nodes),
        )
        moving, gain = np.ones(len(nodes), dtype=bool), 0.0
        history: list[Estimates] = []
        with term.A.focus(free | (start.x != 0)):
            for _ in range(ROUNDS):
                before, x0 = trial, trial.x[nodes] * moving
                held = before.x - np.bincount(nodes, x0, len(free))
                found = mlsqr(
                    A,
                    term.residual(held) if self._any(held != 0) else term.g,
                    _restricted(inverse, moving),
                    term.tau,
                    term.noise_norm,
                    self.eta,
                    self.max_iter - max(len(history) - 1, 0),
                    atol=INNER_TOLERANCE,
                    callback=self._showing(held, nodes),
                    dot=self.dot,
                    x0=x0,
                    M=M,
                    slope=slope,
                )
                history += found.history[bool(history) :]
                unbounded = held + np.bincount(nodes, found.x, len(free))
                trial = Iterate.at(term, feasible(unbounded, signs, term, R))
                step, misfit = found.x - x0, history[-1].misfit
                gain += before.misfit**2 - misfit**2
                gain -= found.tau * self.dot(step, 2 * slope + M.matvec(step))
                if trial.misfit**2 - misfit**2 <= UNDONE * gain or found.reason is Reason.MAX_ITER:
                    break
                slope = slope + M.matvec((trial.x - before.x)[nodes])
                moving &= (trial.x == unbounded)[nodes]
        return trial, replace(found, history=history)

    def _smooth_image(self, term: DataTerm, R: FrozenPrior) -> tuple[Iterate, MLSQRResult]:
        """The first image knows of no edges yet."""
        zero, nodes = np.zeros(term.A.shape[1]), np.flatnonzero(R.movable)
        R.slopes(zero)
        (M, inverse), A = R.quadratic(nodes, None), term.A.columns(nodes)
        downhill = A.rmatvec(term.g)
        v = inverse(downhill)
        curvature = norm(A.matvec(v)) ** 2 / (self.dot(v, M.matvec(v)) or np.inf)
        found = mlsqr(
            A,
            term.g,
            inverse,
            FIRST_DAMPING * curvature,
            term.noise_norm,
            self.eta,
            self.max_iter,
            atol=INNER_TOLERANCE,
            callback=self._showing(zero, nodes),
            dot=self.dot,
            M=M,
        )
        first = rescaled(np.bincount(nodes, found.x, len(zero)), term)
        if not self._any(first.x != 0):
            # Once clipped, that image may fit worse than none. The clipped gradient never does.
            first = rescaled(np.bincount(nodes, downhill, len(zero)), term)
        return first, replace(found, tau=0.0)

    def _any(self, where: Bools) -> bool:
        return self.dot(1.0 * where, np.ones(len(where))) > 0

    def _showing(self, held: Floats, nodes: Ints) -> Callable[[Floats], object] | None:
        show = self.callback
        return show and (lambda x: show(held + np.bincount(nodes, x, len(held))))


def feasible(x: Floats, signs: Floats, term: DataTerm, R: FrozenPrior) -> Floats:
    """What has passed the kink or the bound is put back on it."""
    return np.maximum(np.where(x * signs > 0, x, 0.0) if R.has_kink else x, term.lower)


def rescaled(x: Floats, term: DataTerm) -> Iterate:
    """The best multiple of x within the bound, since clipping changes how much it holds."""
    x = np.maximum(x, term.lower)
    Ax = term.A.matvec(x)
    return Iterate.at(
        term, np.maximum(max(float(Ax @ term.g), 0.0) / (Ax @ Ax or 1.0) * x, term.lower)
    )


def _restricted(inverse: LinearMap, moving: Bools) -> LinearMap:
    return lambda p: moving * inverse(moving * p)
