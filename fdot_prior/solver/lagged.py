"""The priorconditioned lagged-diffusivity solver: Algorithm 3."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import Protocol, cast

import numpy as np
from numpy.typing import ArrayLike

from fdot_prior.arrays import Floats
from fdot_prior.solver.bounded import BoundedSolver, FrozenPrior, feasible
from fdot_prior.solver.inner import DataTerm, InnerSolver, Iterate, Prior
from fdot_prior.solver.mlsqr import MLSQRResult
from fdot_prior.solver.operator import OperatorLike, as_data, as_operator, as_vector
from fdot_prior.solver.rules import FlatPenalty, OuterReason, OuterStep, Rules
from fdot_prior.solver.stopping import StoppingRules

LinearSolve = Callable[[DataTerm, FrozenPrior, Iterate], tuple[Iterate, MLSQRResult]]

# S2's tolerance for the unpriorconditioned method, as in section 5.3; and otherwise, when it
# only ends a run that has converged.
REFERENCE_ATOL, ROUNDING_ATOL = 1e-3, 1e-12


class FreezablePrior(Prior, Protocol):
    """What a warm start asks of a penalty."""

    def frozen(self, f: Floats, softness: float) -> FrozenPrior:
        """R with the scales that suit f."""

    def norm(self, f: Floats) -> float:
        """The L2 norm of an image."""


def algorithm_3(
    term: DataTerm, prior: FreezablePrior, solve: LinearSolve, rules: Rules, start: Iterate
) -> Iterator[tuple[OuterStep, bool]]:
    """Yield f^1, f^2, ..., each with whether its T is the final one."""
    last, before = start, None
    for k in count():
        R = prior.frozen(last.x, rules.softening**k if k else 0.0)
        start = last
        if before is not None:
            ahead = last.x + rules.momentum * (last.x - before.x)
            start = Iterate.at(term, feasible(ahead, np.sign(last.x), term, R))
            start = replace(start, data_slope=last.data_slope)

        # Form M from the last iterate, and solve (4.3) for the next one.
        goal, inner = solve(term, R, start)
        new, share, penalty = (
            line_search(last, goal, R, inner.tau)
            if rules.line_search
            else (goal, 1.0, R.value(goal.x))
        )

        change = prior.norm(goal.x - last.x) / (prior.norm(goal.x) or prior.norm(last.x) or 1.0)
        record = new.misfit, penalty, inner.misfits, inner.reason, inner.tau, change, share
        yield OuterStep(new.x, *record), R.is_final

        # A step that mostly mended the fit would be undone by going further.
        steady = k and share and new.misfit > 0.8 * last.misfit
        before, last = last if rules.momentum and steady else None, new
        if rules.revise and (revised := rules.revise(term, new.x)) is not term:
            term = revised
            last = replace(
                Iterate.at(term, np.maximum(new.x, term.lower)), data_slope=new.data_slope
            )


def line_search(
    last: Iterate, goal: Iterate, R: FrozenPrior, tau: float
) -> tuple[Iterate, float, float]:
    """The longest share of the way to `goal` that lowers |g - Ax|^2 / 2 + tau R; and R there."""
    before = R.value(last.x)
    for share in 0.5 ** np.arange(6):
        x = (1 - share) * last.x + share * goal.x
        trial = Iterate(x, (1 - share) * last.residual + share * goal.residual, goal.data_slope)
        penalty = R.value(x)
        if trial.misfit**2 / 2 + tau * penalty < last.misfit**2 / 2 + tau * before:
            return trial, float(share), penalty
    return replace(last, data_slope=None), 0.0, before


@dataclass(frozen=True, eq=False)
class LaggedResult:
    """The outer iterates, and why they stopped, as a sentence."""

    history: list[OuterStep]
    reason: OuterReason

    @property
    def x(self) -> Floats:
        return self.history[-1].x

    @property
    def converged(self) -> bool:
        return self.reason in (OuterReason.FLAT, OuterReason.LINEAR)

    @property
    def inner_iterations(self) -> list[int]:
        return [step.iterations for step in self.history]


def lagged_diffusivity(
    A: OperatorLike,
    g: ArrayLike,
    prior: Prior,
    *,
    tau: float = 0.0,
    noise_norm: float | None = None,
    eta: float = 1.1,
    max_inner: int = 20,
    max_outer: int = 25,
    min_decrease: float | None = 0.0,
    priorconditioned: bool = True,
    callback: Callable[[OuterStep], object] | None = None,
    inner_callback: Callable[[Floats], object] | None = None,
    rules: Rules | None = None,
    x0: ArrayLike | None = None,
) -> LaggedResult:
    """Minimise |g - Af|^2 / 2 + tau R(f) (1.6), or with tau = 0, seek a small R(f) that fits g.

    Args:
        A, g, tau, noise_norm, eta: As for `mlsqr`.
        prior: An `EdgePrior`. For the paper's rules, any object with its `dot`, `value` and
            `priorconditioner` will do.
        max_inner: The cap on the iterations of each outer step.
        min_decrease: The paper's rules stop when R(f) falls by less than this share in a step.
            None runs all `max_outer` steps.
        priorconditioned: False gives the references of section 5.3: for tau > 0, LSQR on the
            stacked system, stopped by S2; for tau = 0, one run of plain LSQR, stopped by S4.
        callback: Called with each `OuterStep`.
        inner_callback: Called with each inner iterate, less its part in the null space of M.
        rules: By default the paper's. `Rules()` keeps f >= 0, and gives sharper images.
        x0: The image at which M is first lagged. By default zero.

    Under MPI the call is collective: each rank holds its part of f, and the whole of g.
    """
    if not (0 <= tau < np.inf and max_outer >= 1):
        raise ValueError(f"need tau >= 0 and max_outer >= 1, not {tau} and {max_outer}")
    A = as_operator(A)
    if rules is None:
        linear = not priorconditioned and tau == 0
        rules = Rules.paper((lambda _: OuterReason.LINEAR) if linear else FlatPenalty(min_decrease))
    lower = -math.inf if rules.lower is None else rules.lower
    term = DataTerm(A, as_data(g, A), noise_norm, tau=tau, lower=lower)
    atol = ROUNDING_ATOL if priorconditioned or tau == 0 else REFERENCE_ATOL
    inner_rules = StoppingRules(max_inner, noise_norm, eta, atol)

    solve: LinearSolve
    penalty: object
    if rules.warm_start:
        _require_warm_start(term, prior, priorconditioned)
        solve, penalty = BoundedSolver(prior.dot, eta, max_inner, inner_callback), prior
    elif rules.lower is not None or rules.momentum or rules.line_search:
        raise ValueError("a bound, momentum and a line search each need warm_start")
    else:
        penalty = published = _AsPublished(prior, inner_rules, inner_callback, priorconditioned)
        solve = published.solve

    start = Iterate(np.zeros(A.shape[1]), term.g)
    if x0 is not None:
        start = Iterate.at(term, np.maximum(as_vector(x0, A.shape[1], "x0"), lower))
    history: list[OuterStep] = []
    for step, is_final in algorithm_3(term, cast(FreezablePrior, penalty), solve, rules, start):
        history.append(step)
        if callback is not None:
            callback(step)
        if (reason := is_final and rules.stop(history)) or len(history) == max_outer:
            break
    return LaggedResult(history, reason or OuterReason.MAX_OUTER)


def _require_warm_start(term: DataTerm, prior: Prior, priorconditioned: bool) -> None:
    if not (priorconditioned and hasattr(prior, "frozen")):
        raise ValueError("a warm start needs an EdgePrior, and priorconditioned=True")
    if not (term.tau or term.noise_norm):
        raise ValueError("a warm start needs tau or noise_norm")
    if prior.dot(
        np.ones(term.A.shape[1]), np.ones(term.A.shape[1]) * ~np.less_equal(term.lower, 0)
    ):
        raise ValueError("the lower bound must not lie above zero")


@dataclass(frozen=True, eq=False)
class _AsPublished:
    """Any prior, which sets its own T; and (4.3), solved from zero."""

    prior: Prior
    rules: StoppingRules
    callback: Callable[[Floats], object] | None
    priorconditioned: bool
    is_final = True

    def frozen(self, f: Floats, softness: float) -> "_AsPublished":
        return self

    def value(self, f: Floats) -> float:
        return self.prior.value(f)

    def norm(self, f: Floats) -> float:
        return math.sqrt(self.prior.dot(f, f))

    def solve(self, term: DataTerm, _: object, start: Iterate) -> tuple[Iterate, MLSQRResult]:
        inner = InnerSolver(self.prior, term.tau, self.rules, self.callback)
        solve = inner.priorconditioned if self.priorconditioned else inner.unpriorconditioned
        found = solve(term, start.x)
        return Iterate.at(term, found.x), found
