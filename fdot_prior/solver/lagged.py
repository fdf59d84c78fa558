"""The priorconditioned lagged-diffusivity solver: Algorithm 3."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from fdot_prior.arrays import Floats
from fdot_prior.solver.inner import DataTerm, InnerSolver, Prior
from fdot_prior.solver.mlsqr import MLSQRResult
from fdot_prior.solver.operator import OperatorLike, as_data, as_operator
from fdot_prior.solver.stopping import Reason, StoppingRules

LinearSolve = Callable[[DataTerm, Floats], MLSQRResult]
Term = TypeVar("Term", bound=DataTerm)

# S2's tolerance for the unpriorconditioned method, as in section 5.3; and otherwise, when it
# only ends a run that has converged.
REFERENCE_ATOL, ROUNDING_ATOL = 1e-3, 1e-12


class OuterReason(StrEnum):
    FLAT = "Converged"
    LINEAR = "The problem is linear, and one step solves it"
    MAX_OUTER = "Stopped at the limit max_outer"

    def after(self, steps: int) -> str:
        """As a sentence for users."""
        return (
            str(self) if self is self.LINEAR else f"{self} after {steps} step{'s' * (steps != 1)}"
        )


@dataclass(frozen=True, eq=False)
class OuterStep:
    """One outer iterate f^k.

    Attributes:
        misfit: |g - Ax|.
        penalty: R(x).
        inner_misfits: The inner solver's residual norm, at its start and after each iteration.
        inner_reason: Why it stopped.
    """

    x: Floats
    misfit: float
    penalty: float
    inner_misfits: Floats
    inner_reason: Reason

    @property
    def iterations(self) -> int:
        return len(self.inner_misfits) - 1

    @classmethod
    def of(cls, inner: MLSQRResult, term: DataTerm, prior: Prior) -> "OuterStep":
        x = inner.x
        return cls(x, term.misfit(x), prior.value(x), inner.misfits, inner.reason)


@dataclass(frozen=True)
class OuterRule:
    """Stop once R(f) has fallen by less than the share `min_decrease`, `patience` times running.

    The second step is never judged: the first knew of no edges, so R often rises there.
    """

    max_outer: int
    min_decrease: float | None
    patience: int = 1

    def verdict(self, history: list[OuterStep]) -> OuterReason | None:
        recent = history[1:][-self.patience - 1 :]
        if self.min_decrease is not None and len(recent) > self.patience:
            watched = np.array([step.penalty for step in recent])
            flat = watched[1:] >= (1 - self.min_decrease) * watched[:-1]
            if flat.all():
                return OuterReason.FLAT
        return OuterReason.MAX_OUTER if len(history) >= self.max_outer else None


@dataclass(frozen=True, eq=False)
class LaggedResult:
    """The outer iterates, and why they stopped, as a sentence."""

    history: list[OuterStep]
    reason: OuterReason

    @property
    def x(self) -> Floats:
        return self.history[-1].x

    @property
    def inner_iterations(self) -> list[int]:
        return [step.iterations for step in self.history]


def algorithm_3(
    term: Term,
    prior: Prior,
    solve: LinearSolve,
    rule: OuterRule | None,
    on_step: Callable[[OuterStep, Term], object],
) -> tuple[LaggedResult, Term]:
    """Also returns the data term as last revised. No `rule` means that the problem is linear."""
    f: Floats = np.zeros(term.A.shape[1])
    history: list[OuterStep] = []
    while True:
        # Form M from the last iterate, and solve (4.3) afresh for the next one.
        inner = solve(term, f)
        f = inner.x

        history.append(OuterStep.of(inner, term, prior))
        on_step(history[-1], term)
        if reason := rule.verdict(history) if rule else OuterReason.LINEAR:
            return LaggedResult(history, reason), term
        term = term.revised(f)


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
) -> LaggedResult:
    """Minimise |g - Af|^2 / 2 + tau R(f) (1.6), or with tau = 0, seek a small R(f) that fits g.

    Args:
        A, g, tau, noise_norm, eta: As for `mlsqr`.
        prior: An `EdgePrior`, or any object with its `dot`, `value` and `priorconditioner`.
        max_inner: The cap on the iterations of each outer step.
        min_decrease: Stop when R(f) falls by less than this share in a step. None runs all
            `max_outer` steps.
        priorconditioned: False gives the references of section 5.3: for tau > 0, LSQR on the
            stacked system, stopped by S2; for tau = 0, one run of plain LSQR, stopped by S4.
        callback: Called with each `OuterStep`.
        inner_callback: Called with each inner iterate, less its part in the null space of M.

    Under MPI the call is collective: each rank holds its part of f, and the whole of g.
    """
    if not (0 <= tau < np.inf and max_outer >= 1):
        raise ValueError(f"need tau >= 0 and max_outer >= 1, not {tau} and {max_outer}")
    A = as_operator(A)
    atol = ROUNDING_ATOL if priorconditioned or tau == 0 else REFERENCE_ATOL
    inner = InnerSolver(prior, tau, StoppingRules(max_inner, eta=eta, atol=atol), inner_callback)
    return algorithm_3(
        DataTerm(A, as_data(g, A), noise_norm),
        prior,
        inner.priorconditioned if priorconditioned else inner.unpriorconditioned,
        OuterRule(max_outer, min_decrease) if priorconditioned or tau > 0 else None,
        lambda step, _: callback(step) if callback else None,
    )[0]
