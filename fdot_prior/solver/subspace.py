"""MLSQR's warm start: the priorconditioned generalised Krylov subspace method.

Each iteration adds the priorconditioned gradient to a basis, and minimises over all of it. From
zero, and with an exact M^-1, that gives the iterates of Algorithm 2. But here M itself measures
the penalty, so an inexact M^-1 changes only the speed, and not the solution.
"""

import math

import numpy as np
from scipy.linalg import eigh

from fdot_prior.arrays import Floats
from fdot_prior.solver.golub_kahan import EPS, NOT_FINITE
from fdot_prior.solver.operator import InnerProduct, LinearMap, Operator


class Subspace:
    """Minimises |r - A d|^2 + tau (2 slope'd + d'Md) over d = y V, where V M V' = I."""

    def __init__(self, A: Operator, r: Floats, M: LinearMap, slope: Floats, dot: InnerProduct):
        self._A, self._r, self._M, self._slope, self._dot = A, r, M, slope, dot
        self._room = [np.empty((0, size)) for size in (A.shape[1], A.shape[1], len(r))]
        self.V, self._MV, self._AV = self._room
        self._gram, self._sides = np.empty((0, 0)), np.empty((0, 2))

    def add(self, v: Floats, Av: Floats | None = None) -> bool:
        """Returns False if v is nothing new. A first v may bring its product along."""
        before = np.zeros(len(self.V))
        for _ in range(2):
            known = np.asarray(self._dot(self._MV, v))
            v, before = v - known @ self.V, before + known
        Mv = self._M(v)
        square = self._dot(v, Mv)
        if not math.isfinite(square):
            raise FloatingPointError(NOT_FINITE)
        if square <= 1e-20 * (before @ before):
            return False
        v, Mv, Av = (
            w / math.sqrt(square) for w in (v, Mv, self._A.matvec(v) if Av is None else Av)
        )
        self._append(v, Mv, Av)
        self._gram = np.pad(self._gram, (0, 1))
        self._gram[-1] = self._gram[:, -1] = self._AV @ Av
        self._sides = np.vstack([self._sides, np.array([Av @ self._r, self._dot(v, self._slope)])])
        return True

    def _append(self, *rows: Floats) -> None:
        """The room doubles, since copying the basis at each iteration would cost the most."""
        count = len(self.V)
        if count == len(self._room[0]):
            self._room = [np.empty((2 * count + 16, len(row))) for row in rows]
            for room, own in zip(self._room, (self.V, self._MV, self._AV), strict=True):
                room[:count] = own
        for room, row in zip(self._room, rows, strict=True):
            room[count] = row
        self.V, self._MV, self._AV = (room[: count + 1] for room in self._room)

    def minimiser(self, tau: float, least_misfit: float) -> tuple[Floats, float]:
        """y and its tau. That is raised where it would take the misfit below `least_misfit`."""
        if not len(self.V):
            return np.empty(0), tau
        if not np.isfinite(self._gram).all():
            raise FloatingPointError(NOT_FINITE)
        curvatures, axes = eigh(self._gram)
        (data, slopes), curvatures = self._sides.T @ axes, curvatures.clip(min=0)

        def along_axes(log_tau: float) -> Floats:
            return (data - math.exp(log_tau) * slopes) / (curvatures + math.exp(log_tau))

        def excess(log_tau: float) -> float:
            z = along_axes(log_tau)
            return float(self._r @ self._r - z @ (2 * data - curvatures * z) - least_misfit**2)

        largest = curvatures[-1] or 1.0
        low, high = math.log(tau or EPS * largest), math.log(max(tau, largest) * 1e4)
        if least_misfit and excess(low) < 0:
            from scipy.optimize import brentq

            low = high if excess(high) <= 0 else brentq(excess, low, high, xtol=1e-6)
            tau = math.exp(low)
        return axes @ along_axes(low), tau

    def residual(self, y: Floats) -> Floats:
        return self._r - y @ self._AV

    def gain(self, y: Floats, tau: float) -> float:
        """How far the functional lies below its value at d = 0."""
        data, slopes = self._sides.T
        return float(y @ (2 * data - self._gram @ y) - tau * y @ (y + 2 * slopes))

    def downhill(self, y: Floats, residual: Floats, tau: float) -> Floats:
        """Half the functional's negative gradient."""
        return self._A.rmatvec(residual) - tau * (self._slope + y @ self._MV)
