"""MLSQR's minimisation, started from the last outer iterate instead of from zero.

Each iteration adds the priorconditioned gradient to a basis, and minimises over all of it. From
zero, and with an exact M^-1, that gives the iterates of Algorithm 2. But here M itself measures
the penalty, so an inexact M^-1 changes only the speed, and not the solution.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import norm

from fdot_prior.arrays import Bools, Floats
from fdot_prior.solver.golub_kahan import NOT_FINITE
from fdot_prior.solver.operator import InnerProduct, LinearMap, Operator
from fdot_prior.solver.stopping import Reason

# A run ends when its last few iterations brought only this share of all that it has gained.
LAST_FEW, SETTLED = 3, 0.15


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The change in a penalty for a change d in the image: slope'd + d'Md / 2."""

    slope: Floats
    M: LinearMap
    solve: LinearMap
    dot: InnerProduct
    movable: Bools | bool = True

    def after(self, change: Floats, held: Bools) -> Self:
        """The same about the changed image, for further changes that leave the `held` entries."""
        return replace(self, slope=self.slope + self.M(change), movable=self.movable & ~held)


@dataclass(frozen=True, eq=False)
class Level:
    """One more unknown: its `column` of A, its penalty's `slope`, and the `least` it may be."""

    column: Floats
    slope: float = 0.0
    least: float = -math.inf


@dataclass(frozen=True, eq=False)
class Correction:
    """d, the level, what they leave of the data, the tau in use, and twice the objective's fall."""

    change: Floats
    level: float
    residual: Floats
    tau: float
    gain: float
    misfits: Floats
    reason: Reason


class Subspace:
    """Minimises |r - A d - level column|^2 / 2 + tau (their penalties) over its basis."""

    def __init__(self, A: Operator, r: Floats, penalty: Quadratic, level: Level) -> None:
        self._A, self._r, self._penalty, self._level = A, r, penalty, level
        self._V, self._MV = np.empty((2, 0, A.shape[1]))
        self._AV = np.empty((0, len(r)))
        self._gram, self._slopes, self._sides = np.empty((0, 0)), np.empty(0), np.empty((0, 2))

    def add(self, v: Floats) -> bool:
        """Returns False if v is nothing new. The basis is orthonormal in the M inner product."""
        dot, before = self._penalty.dot, np.zeros(len(self._V))
        for _ in range(2):
            known = np.asarray(dot(self._MV, v))
            v, before = v - known @ self._V, before + known
        Mv = self._penalty.M(v)
        square = dot(v, Mv)
        if not math.isfinite(square):
            raise FloatingPointError(NOT_FINITE)
        if square <= 1e-20 * (before @ before):
            return False
        v, Mv = v / math.sqrt(square), Mv / math.sqrt(square)
        Av = self._A.matvec(v)
        self._V, self._MV = np.vstack([self._V, v]), np.vstack([self._MV, Mv])
        self._AV = np.vstack([self._AV, Av])
        self._gram = np.pad(self._gram, (0, 1))
        self._gram[-1] = self._gram[:, -1] = self._AV @ Av
        self._slopes = np.append(self._slopes, dot(v, self._penalty.slope))
        self._sides = np.vstack([self._sides, (Av @ self._r, Av @ self._level.column)])
        return True

    @property
    def curvature(self) -> float:
        """The largest |A v|^2 / v'Mv so far: a tau far below it damps little."""
        return float(norm(self._gram, 2)) if len(self._gram) else 0.0

    def minimise(
        self, tau: float, bound: float, max_iter: int, callback: Callable[[Floats], object]
    ) -> Correction:
        """Where `tau` would take the misfit below `bound`, it is raised so as to land there."""
        misfits, gains, reason = [], [], Reason.MAX_ITER
        start, movable = float(self._r @ self._r), self._penalty.movable
        for iteration in range(max_iter + 1):
            used = self._tau_within(tau, bound)
            y, level, _ = self._solution(used)
            residual = self._r - y @ self._AV - level * self._level.column
            misfits.append(float(norm(residual)))
            gains.append(
                (start - misfits[-1] ** 2) / used
                - y @ (y + 2 * self._slopes)
                - 2 * level * self._level.slope
            )
            if iteration:
                callback(y @ self._V)
            if iteration > LAST_FEW and abs(gains[-1] - gains[-1 - LAST_FEW]) < SETTLED * gains[-1]:
                reason = Reason.DISCREPANCY if used > tau else Reason.SETTLED
                break
            if iteration < max_iter:
                downhill = self._A.rmatvec(residual) - used * (self._penalty.slope + y @ self._MV)
                if not self.add(movable * self._penalty.solve(movable * downhill)):
                    reason = Reason.EXHAUSTED
                    break
        return Correction(
            y @ self._V, level, residual, used, float(used * gains[-1]), np.array(misfits), reason
        )

    def _solution(self, tau: float) -> tuple[Floats, float, float]:
        """The coefficients of d, the level, and the squared misfit."""
        column, (data, overlap) = self._level.column, self._sides.T
        square, along = float(column @ column), float(column @ self._r)
        damped = self._gram + tau * np.eye(len(data))
        y, per_level = np.linalg.solve(damped, np.c_[data - tau * self._slopes, overlap]).T
        stiffness = square - overlap @ per_level
        level = (
            max((along - overlap @ y - tau * self._level.slope) / stiffness, self._level.least)
            if stiffness > 0
            else 0.0
        )
        y = y - level * per_level
        fitted = y @ (2 * (data - level * overlap) - self._gram @ y)
        return y, level, self._r @ self._r - level * (2 * along - level * square) - fitted

    def _tau_within(self, tau: float, bound: float) -> float:
        from scipy.optimize import brentq

        def excess(log: float) -> float:
            return self._solution(tau * math.exp(log))[2] - bound**2

        if not bound or excess(0.0) >= 0:
            return tau
        # The quadratic holds only nearby, so tau may grow by some decades in a step, and no more.
        return tau * math.exp(10.0 if excess(10.0) <= 0 else brentq(excess, 0.0, 10.0, xtol=1e-6))
