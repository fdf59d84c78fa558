"""The last step to a non-negative image that still fits the data."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from scipy.linalg import norm

from fdot_prior.arrays import Floats
from fdot_prior.solver.inner import DataTerm, InnerSolver, Priorconditioner
from fdot_prior.solver.lagged import OuterStep
from fdot_prior.solver.stopping import MARGIN

MAX_ROUNDS = 6


def refit_on_support(
    term: DataTerm,
    last: OuterStep,
    inner: InnerSolver,
    on_support: Callable[[Floats], Priorconditioner],
) -> Iterator[OuterStep]:
    """Yield ever better non-negative images, until one fits as `last` did or no round gains.

    The sign term leaves small negative values, and just clipping them can double the misfit. So
    each round clips, and MLSQR then corrects the values that are still positive.
    """
    goal, inner = inner.goal(term, last.misfit), replace(inner, tau=0.0)
    f = last.x.clip(min=0)
    residual = term.residual(f)
    for _ in range(MAX_ROUNDS):
        misfit = norm(residual)
        if misfit <= (1 + MARGIN) * goal:
            return
        rest = replace(term, g=residual, noise_norm=goal / inner.rules.eta)
        correction = inner.solve(rest, on_support(f))
        for share in (1, 1 / 2, 1 / 4, 1 / 8):
            trial = (f + share * correction.x).clip(min=0)
            residual = term.residual(trial)
            if norm(residual) < misfit:
                break
        else:
            return
        f = trial
        yield OuterStep.of(replace(correction, x=f), term, inner.prior)
        if norm(residual) > (1 - MARGIN) * misfit:
            return
