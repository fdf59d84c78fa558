"""Preconditioned LSQR with an explicit factor: Algorithm 1, the reference for Algorithm 2."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lu_factor, lu_solve, norm

from fdot_prior.arrays import Floats
from fdot_prior.solver.operator import OperatorLike, as_data, as_operator
from fdot_prior.solver.rotations import Rotations


def factored_lsqr(
    A: OperatorLike, g: ArrayLike, L: Floats, iterations: int, tau: float = 0.0
) -> Floats:
    """The iterate of LSQR for |g - Ax|^2 + tau |Lx|^2 after this many steps on A L^-1.

    L is a square, dense, invertible matrix, so this is for small problems and for checking.
    """
    A = as_operator(A)
    factor = lu_factor(L)

    beta, u = _normalised(as_data(g, A))
    alpha, v = _normalised(lu_solve(factor, A.rmatvec(u), trans=1))
    w, f_hat = v, np.zeros_like(v)
    qr = Rotations(alpha, beta, tau)
    for _ in range(iterations):
        if alpha == 0 or beta == 0:
            break
        # Bidiagonalisation
        beta, u = _normalised(A.matvec(lu_solve(factor, v)) - alpha * u)
        alpha, v = _normalised(lu_solve(factor, A.rmatvec(u), trans=1) - beta * v)

        # Orthogonal transformation
        step, carry = qr.advance(alpha, beta)

        # Update
        f_hat = f_hat + step * w
        w = v - carry * w
    return lu_solve(factor, f_hat)


def _normalised(x: Floats) -> tuple[float, Floats]:
    length = float(norm(x))
    return length, x / length if length else x
