"""One outer step of the default method: lagged diffusivity, within the bound f >= 0.

The yield is f = b + u. R has a kink at u = 0 and a wall at f = 0. Nodes that rest at either are
left out of the step, so most of a body usually costs nothing.
"""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import norm

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.inverse.data_term import WeightedTerm
from fdot_prior.inverse.settings import PriorSettings, SolverSettings
from fdot_prior.inverse.yield_prior import YieldPrior
from fdot_prior.mesh.refinement import ImageMesh
from fdot_prior.solver.operator import Operator
from fdot_prior.solver.stopping import Reason
from fdot_prior.solver.subspace import Correction, Level, Quadratic, Subspace

# While it is open, A may take the yield as zero, and leave its adjoint zero, off these nodes.
Focus = Callable[[Bools], AbstractContextManager[object]]

# The first image is smooth over this many lengths, and damped by this share of A's curvature.
FIRST_REACH, FIRST_DAMPING = 10.0, 1e-3
# Later, the screening only keeps M definite.
REACH = 500.0
# Each step starts this share of the last one further on. Without it, edges take ten times as long.
MOMENTUM = 0.8
# The other penalties are quadratic in faint slopes, damp every pattern, and get this share of tau.
QUADRATIC = 0.25
# A stated noise level is aimed at this far inside, since the noise's own norm varies by as much.
MARGIN = 0.025
# A step is solved up to this many times, while the bounds undo this share of its gain.
ROUNDS, SPOILT = 3, 0.1
_SHARES = 0.5 ** np.arange(6)


@dataclass(frozen=True, eq=False)
class Iterate:
    """
    Attributes:
        pull: A' r / tau, with r as the step left it before the bound was applied.
        penalty: R.
        share: How much of the step that led here was taken.
        misfits, reason: Of the inner iteration.
    """

    background: float
    contrast: Floats
    residual: Floats
    pull: Floats | None = None
    penalty: float = 0.0
    share: float = 1.0
    misfits: Floats | None = None
    reason: Reason = Reason.SETTLED

    @property
    def misfit(self) -> float:
        return float(norm(self.residual))


class Descent:
    """The steps on one mesh. `use` sets the data term. Every method is collective."""

    def __init__(
        self,
        mesh: ImageMesh,
        prior: YieldPrior,
        settings: tuple[PriorSettings, SolverSettings],
        focus: Focus,
        inner_callback: Callable[[Floats], object] | None,
    ) -> None:
        self.mesh, self.prior, self._focus, self._callback = mesh, prior, focus, inner_callback
        self._settings, self._solver = settings
        self._floor = 0.0 if self._settings.nonnegative else -math.inf
        # Without the contrast term, nothing tells a background from the rest of the image.
        self._has_background = self.prior.sharpens and self._settings.boundary == "free"
        # A background has an edge too: the body's surface.
        area = mesh.light.surface.node_areas.sum() if self._settings.nonnegative else 0.0
        self._background_cost = prior.surface_weight * float(area)

    def use(self, term: WeightedTerm) -> None:
        self.term, ones = term, np.ones(self.mesh.light.size)
        self._uniform = term.A.matvec(ones) if self._has_background else np.zeros(len(term.g))

    def at(self, background: float, contrast: Floats) -> Iterate:
        signal = self.term.A.matvec(self.mesh.load(contrast))
        return Iterate(background, contrast, self.term.g - background * self._uniform - signal)

    def flat(self) -> Iterate:
        """The best image without contrast."""
        level = max(_share(self._uniform, self.term.g), self._floor)
        return Iterate(level, np.zeros(self.mesh.domain.size), self.term.g - level * self._uniform)

    def rescaled(self, at: Iterate) -> Iterate:
        """With the contrast's best multiple, since clipping or steepening it changes its amount."""
        rest = self.term.g - at.background * self._uniform
        factor = max(_share(rest - at.residual, rest), 0.0)
        return self._feasible(at.background, factor * at.contrast, None)

    def first(self) -> Iterate:
        """A smooth image, which knows of no edges yet."""
        start, prior = self.flat(), self.prior
        prior.adapt(start.contrast, 0.0)
        zero, free = prior.edge_slope(start.contrast), np.flatnonzero(prior.movable)
        model = prior.quadratic(free, zero, zero, FIRST_REACH)
        A, space = self._subspace(start, free, model, replace(self._level(start), slope=0.0))
        if not space.add(model.solve(A.rmatvec(start.residual))):
            return start
        found = self._minimise(space, start, free, FIRST_DAMPING * space.curvature, self._bound)
        new = self.rescaled(self._moved(start, free, found, 1.0, None))
        prior.adapt(new.contrast, 0.0)
        return replace(new, penalty=self._penalty(new), misfits=found.misfits, reason=found.reason)

    def step(self, last: Iterate, before: Iterate | None) -> Iterate:
        """An image that lowers |r|^2 / 2 + tau R, or `last` again. `before` gives momentum."""
        start = last if before is None else self._extrapolated(last, before)
        u, edges = start.contrast, self.prior.edge_slope(start.contrast)
        tau = self._solver.tau or self._tau(start, edges, last.residual)
        pull = self._pull(start.residual, tau) if last.pull is None else last.pull
        signs, free, slope, damping = self._face(start, edges, pull)
        if not (tau > 0 and self.mesh.domain.sum(np.ones(len(free)))):
            return replace(last, share=0.0, misfits=None)
        model = self.prior.quadratic(free, slope, damping, REACH)
        with self._focused(free, u):
            trial, found = self._within_bounds(start, free, model, signs, tau)
            new = self._lower(last, trial, found.tau)
        pull = self._pull(found.residual, found.tau)
        return replace(new, pull=pull, misfits=found.misfits, reason=found.reason)

    def _within_bounds(
        self, start: Iterate, free: Ints, model: Quadratic, signs: Floats, tau: float
    ) -> tuple[Iterate, Correction]:
        """Minimise the model. Hold the nodes that passed a bound on it, and minimise again."""
        misfits, gain = np.array([start.misfit]), 0.0
        for _ in range(ROUNDS):
            space = self._subspace(start, free, model, self._level(start))[1]
            space.add(start.contrast[free] * model.movable)
            found = self._minimise(space, start, free, tau, self._bound, len(misfits) - 1)
            trial = self._moved(start, free, found, 1.0, signs)
            misfits, gain = np.append(misfits, found.misfits[1:]), gain + found.gain
            spoilt = trial.misfit**2 - misfits[-1] ** 2 > SPOILT * gain
            if not spoilt or found.reason is Reason.MAX_ITER:
                break
            change = (trial.contrast - start.contrast)[free]
            passed = trial.contrast[free] != start.contrast[free] + found.change
            start, model = trial, model.after(change, passed)
        return trial, replace(found, misfits=misfits)

    def refit(self, start: Iterate, goal: float) -> Iterate:
        """The least change to what glows that brings the misfit down to `goal`, or nearer to it."""
        u, prior = start.contrast, self.prior
        if start.misfit <= goal:
            return replace(start, penalty=self._penalty(start))
        edges, free = prior.edge_slope(u), np.flatnonzero(u)
        tau = self._tau(start, edges, start.residual * goal / start.misfit)
        damping = prior.contrast_slope(u) / (np.abs(u) + prior.resolution)
        model = prior.quadratic(free, np.zeros_like(u), damping, REACH)
        with self._focused(free):
            space = self._subspace(start, free, model, Level(0 * self._uniform))[1]
            found = self._minimise(space, start, free, tau / 10, goal)
            trials = (self._moved(start, free, found, share, None) for share in _SHARES)
            new = next((trial for trial in trials if trial.misfit < start.misfit), start)
        penalty = self._penalty(new)
        return replace(new, penalty=penalty, misfits=found.misfits, reason=found.reason)

    @property
    def _bound(self) -> float:
        return (1 - MARGIN) * (self._solver.eta or 1.0) * (self.term.noise_norm or 0.0)

    def _level(self, at: Iterate) -> Level:
        return Level(self._uniform, self._background_cost, self._floor - at.background)

    def _penalty(self, at: Iterate) -> float:
        return self.prior.value(at.contrast) + self._background_cost * at.background

    def _tau(self, at: Iterate, edges: Floats, residual: Floats) -> float:
        """Errors of the size of `residual` must not be able to pay for edges like those of u."""
        uniform, term = self._uniform, self.term
        signal = term.g - at.residual
        signal = signal - uniform * _share(uniform, signal)
        error = term.measurement.price.error_in_one_pattern(
            term.weights * term.measurement.g, residual
        )
        error *= 1.0 if self._settings.penalty == "tv" else QUADRATIC
        return error * float(norm(signal)) / (self.prior.dot(at.contrast, edges) or math.inf)

    def _pull(self, residual: Floats, tau: float) -> Floats:
        return self.mesh.load_transposed(self.term.A.rmatvec(residual / (tau or 1.0)))

    def _extrapolated(self, last: Iterate, before: Iterate) -> Iterate:
        background = last.background + MOMENTUM * (last.background - before.background)
        u = last.contrast + MOMENTUM * (last.contrast - before.contrast)
        return self._feasible(background, u, np.sign(last.contrast))

    def _face(
        self, at: Iterate, edges: Floats, pull: Floats
    ) -> tuple[Floats, Ints, Floats, Floats]:
        """The sign that each u keeps, the nodes that may move, R's slope, and M's diagonal."""
        u, kink = at.contrast, self.prior.contrast_slope(at.contrast)
        uphill = edges - pull
        signs = np.where(u == 0, -np.sign(uphill) * (np.abs(uphill) > kink), np.sign(u))
        uphill += signs * kink
        room = u + at.background - self._floor
        at_wall = (u <= 0) & (room < self.prior.resolution) & (uphill > 0)
        free = self.prior.movable & (signs != 0) & ~at_wall
        # |u| is lagged as |grad u| is. And a node that is driven at the kink or at the wall is
        # damped so that it would just arrive there.
        near = self.prior.resolution / 10
        to_kink = (kink + np.maximum(signs * uphill, 0)) * (kink > 0) / (np.abs(u) + near)
        to_wall = np.maximum(uphill, 0) * ((signs < 0) | (kink == 0)) / (room + near)
        return signs, np.flatnonzero(free), edges + signs * kink, to_kink + to_wall

    def _focused(self, free: Ints, *images: Floats) -> AbstractContextManager[object]:
        involved = np.any([np.zeros(self.mesh.domain.size), *images], axis=0)
        involved[free] = True
        # Uneven values, so that no node's share cancels.
        uneven = involved * np.random.default_rng(0).uniform(1, 2, len(involved))
        return self._focus(self.mesh.load(uneven) != 0)

    def _subspace(
        self, start: Iterate, free: Ints, model: Quadratic, level: Level
    ) -> tuple[Operator, Subspace]:
        mesh, A = self.mesh, self.term.A
        on_free = Operator(
            (A.shape[0], len(free)),
            lambda d: A.matvec(mesh.load(np.bincount(free, d, mesh.domain.size))),
            lambda y: mesh.load_transposed(A.rmatvec(y))[free],
        )
        return on_free, Subspace(on_free, start.residual, model, level)

    def _minimise(
        self, space: Subspace, start: Iterate, free: Ints, tau: float, bound: float, spent: int = 0
    ) -> Correction:
        def show(change: Floats) -> None:
            if self._callback is not None:
                u = start.contrast + np.bincount(free, change, len(start.contrast))
                self._callback(start.background + self.mesh.sample(u))

        assert self._solver.max_inner is not None
        return space.minimise(tau, bound, self._solver.max_inner - spent, show)

    def _lower(self, last: Iterate, goal: Iterate, tau: float) -> Iterate:
        """The longest share of the way to `goal` that is better than `last`."""
        before = self._penalty(last)
        for share in _SHARES:
            trial = Iterate(
                (1 - share) * last.background + share * goal.background,
                (1 - share) * last.contrast + share * goal.contrast,
                (1 - share) * last.residual + share * goal.residual,
            )
            penalty = self._penalty(trial)
            if (trial.misfit**2 - last.misfit**2) / 2 < tau * (before - penalty):
                return replace(trial, penalty=penalty, share=share)
        return replace(last, penalty=before, share=0.0)

    def _moved(
        self, start: Iterate, free: Ints, found: Correction, share: float, signs: Floats | None
    ) -> Iterate:
        u = start.contrast + np.bincount(free, share * found.change, len(start.contrast))
        return self._feasible(start.background + share * found.level, u, signs)

    def _feasible(self, background: float, u: Floats, signs: Floats | None) -> Iterate:
        if signs is not None and self.prior.sharpens:
            u = np.where(u * signs > 0, u, 0.0)
        background = max(background, self._floor)
        return self.at(background, np.maximum(u, self._floor - background))


def _share(pattern: Floats, readings: Floats) -> float:
    """The multiple of `pattern` that is nearest to `readings`."""
    return float(pattern @ readings / (pattern @ pattern or 1.0))
