"""One outer step of the default method: lagged diffusivity, within the bound f >= 0.

The yield is f = b + u. R has a kink at u = 0 and a wall at f = 0. Nodes that rest at either are
left out of the step, so most of a body usually costs nothing.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np
from scipy.linalg import norm

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.inverse.problem import Iterate, Problem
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
# There may be a background if a uniform image leaves less than this share of the readings.
UNEVEN = 0.8
# Later, the screening only keeps M definite.
REACH = 500.0
# Each step starts this share of the last one further on. Plain lagging moves edges slowly.
MOMENTUM = 0.8
# A step is solved up to this many times, while the bounds undo this share of its gain.
ROUNDS, SPOILT = 3, 0.1
_SHARES = 0.5 ** np.arange(6)


class Descent(Problem):
    """The steps that solve the problem."""

    def __init__(
        self,
        mesh: ImageMesh,
        prior: YieldPrior,
        settings: tuple[PriorSettings, SolverSettings],
        light_edge: float,
        focus: Focus,
        inner_callback: Callable[[Floats], object] | None,
    ) -> None:
        super().__init__(mesh, prior, settings, light_edge)
        self._focus, self._callback = focus, inner_callback

    def first(self) -> Iterate:
        """A smooth image, which knows of no edges yet."""
        start, prior = self.flat(), self.prior
        prior.adapt(start.contrast, 0.0)
        zero, free = prior.edge_slope(start.contrast), np.flatnonzero(prior.movable)
        model = prior.quadratic(free, zero, zero, FIRST_REACH)
        if start.misfit < UNEVEN * norm(self.term.g):
            self._learn_from_noise(self._image_of_noise(free, model))
        A, space = self._subspace(start, free, model, replace(self._level(start), slope=0.0))
        if not space.add(model.solve(A.rmatvec(start.residual))):
            return start
        found = self._minimise(space, start, free, FIRST_DAMPING * space.curvature, self._bound)
        new = self.rescaled(self._moved(start, free, found, 1.0, None))
        prior.adapt(new.contrast, 0.0)
        return replace(new, penalty=self.penalty(new), misfits=found.misfits, reason=found.reason)

    def _image_of_noise(self, free: Ints, model: Quadratic) -> Iterate:
        """The first image, if the readings were noise alone."""
        term, u = self.term, np.zeros(self.mesh.domain.size)
        noise, sizes = np.zeros(len(term.g)), term.weights * term.uncertainty.deviations
        noise[: len(sizes)] = sizes * np.random.default_rng(0).choice([-1, 1], len(sizes))
        A, space = self._subspace(Iterate(0.0, u, noise), free, model, Level(self.uniform))
        if space.add(model.solve(A.rmatvec(noise))):
            damping, most = FIRST_DAMPING * space.curvature, self._solver.max_inner or 0
            u[free] = space.minimise(damping, 0.0, most, lambda _: None).change
        return self.at(0.0, u)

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
        # A step that failed says nothing of where the image is pulled.
        next_pull = self._pull(found.residual, found.tau) if new.share else None
        return replace(new, pull=next_pull, misfits=found.misfits, reason=found.reason)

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
        if start.misfit <= goal or not self.mesh.domain.sum(u != 0):
            return replace(start, penalty=self.penalty(start))
        edges, free = prior.edge_slope(u), np.flatnonzero(u)
        tau = self._tau(start, edges, start.residual * goal / start.misfit)
        damping = prior.contrast_slope(u) / (np.abs(u) + prior.resolution)
        model = prior.quadratic(free, np.zeros_like(u), damping, REACH)
        with self._focused(free):
            space = self._subspace(start, free, model, Level(0 * self.uniform))[1]
            found = self._minimise(space, start, free, tau / 10, goal)
            trials = (self._moved(start, free, found, share, None) for share in _SHARES)
            new = next((trial for trial in trials if trial.misfit < start.misfit), start)
        penalty = self.penalty(new)
        return replace(new, penalty=penalty, misfits=found.misfits, reason=found.reason)

    def _extrapolated(self, last: Iterate, before: Iterate) -> Iterate:
        background = last.background + MOMENTUM * (last.background - before.background)
        u = last.contrast + MOMENTUM * (last.contrast - before.contrast)
        return self.feasible(background, u, np.sign(last.contrast))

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
        before = self.penalty(last)
        for share in _SHARES:
            trial = Iterate(
                (1 - share) * last.background + share * goal.background,
                (1 - share) * last.contrast + share * goal.contrast,
                (1 - share) * last.residual + share * goal.residual,
            )
            penalty = self.penalty(trial)
            if (trial.misfit**2 - last.misfit**2) / 2 < tau * (before - penalty):
                return replace(trial, penalty=penalty, share=share)
        return replace(last, penalty=before, share=0.0)

    def _moved(
        self, start: Iterate, free: Ints, found: Correction, share: float, signs: Floats | None
    ) -> Iterate:
        u = start.contrast + np.bincount(free, share * found.change, len(start.contrast))
        return self.feasible(start.background + share * found.level, u, signs)
