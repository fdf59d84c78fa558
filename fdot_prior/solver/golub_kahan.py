"""The Golub-Kahan bidiagonalisation in the M inner product: its vectors and its stored basis."""

import math

import numpy as np
from scipy.linalg import norm

from fdot_prior.arrays import Floats
from fdot_prior.solver.operator import InnerProduct, LinearMap

EPS = float(np.finfo(float).eps)
NOT_FINITE = "the operator or the priorconditioner returned NaN or infinity"


class Normaliser:
    """Scales each new pair of Golub-Kahan vectors, and notices where the Krylov space ends.

    There the new vector is rounding error, and its length is returned as zero.
    """

    def __init__(
        self,
        solve_prior: LinearMap,
        dot: InnerProduct,
        basis: "Basis | None",
        reorthogonalize: bool,
    ) -> None:
        self._solve_prior, self._dot, self.basis = solve_prior, dot, basis
        self._reorthogonalize = reorthogonalize
        self._last_alpha = 0.0

    def data(self, u: Floats) -> tuple[float, Floats]:
        """beta and u."""
        beta = float(norm(u, check_finite=False))
        if not math.isfinite(beta):
            raise FloatingPointError(NOT_FINITE)
        if beta <= 10 * EPS * self._last_alpha:
            return 0.0, np.zeros_like(u)
        return beta, u / beta

    def model(self, p: Floats, beta: float) -> tuple[float, Floats, Floats]:
        """alpha, v and p = M v, with (v, p) = 1: steps 12 to 15 of Algorithm 2."""
        if self.basis is not None and self._reorthogonalize:
            p = self.basis.without_known_directions(p)
        v = self._solve_prior(p)
        square = self._dot(v, p)
        if not math.isfinite(square):
            raise FloatingPointError(NOT_FINITE)
        # beta_1 is the size of the data; only the later ones say how large A L^-1 is.
        scale = math.hypot(self._last_alpha, beta) if self._last_alpha else 0.0
        if square < 0:
            self._refuse_if_indefinite(square, scale, v, p)
        alpha = math.sqrt(max(square, 0.0))
        if alpha <= 10 * EPS * scale:
            alpha, v, p = 0.0, np.zeros_like(v), np.zeros_like(p)
        else:
            v, p = v / alpha, p / alpha
        self._last_alpha = alpha
        if self.basis is not None:
            self.basis.append(alpha, beta, v, p)
        return alpha, v, p

    def _refuse_if_indefinite(self, square: float, scale: float, v: Floats, p: Floats) -> None:
        rounding = math.sqrt(EPS) * (scale**2 or math.sqrt(self._dot(v, v) * self._dot(p, p)))
        if square < -rounding:
            raise np.linalg.LinAlgError(
                f"the priorconditioner is not positive definite: (p, M^-1 p) = {square:.3g}"
            )


class Basis:
    """The vectors V_i and the bidiagonal B_i (3.5) of one run, which serve every tau (3.3).

    Without reorthogonalisation V_i slowly loses its orthogonality, and the misfits given here
    drift from those of the solutions.
    """

    def __init__(self, size: int, dot: InnerProduct) -> None:
        self._dot = dot
        self._alphas: list[float] = []
        self._betas: list[float] = []
        self._v, self._p = np.empty((2, 16, size))

    @property
    def iterations(self) -> int:
        return len(self._alphas) - 1

    @property
    def vectors(self) -> Floats:
        """V_i, one column for each iteration; orthonormal in the M inner product."""
        return self._v[: self.iterations].T

    @property
    def bidiagonal(self) -> Floats:
        """B_i, such that A V_i = U_(i+1) B_i."""
        i = self.iterations
        return np.eye(i + 1, i) * self._alphas[:i] + np.eye(i + 1, i, -1) * self._betas[1:]

    def solution(self, tau: float) -> Floats:
        """The minimiser of |g - Ax|^2 + tau x'Mx in the span of V_i: problem (3.6)."""
        return self.vectors @ self._coefficients(tau)

    def misfit(self, tau: float) -> float:
        """|g - Ax| for `solution(tau)`."""
        residual = self.bidiagonal @ self._coefficients(tau)
        residual[0] -= self._betas[0]
        return float(norm(residual))

    def discrepancy_tau(self, noise_norm: float, eta: float = 1.1) -> float:
        """The tau for which |g - Ax| = eta * noise_norm."""
        from scipy.optimize import brentq

        target = eta * noise_norm
        if not self.misfit(0.0) < target < self._betas[0]:
            raise ValueError(
                f"no tau gives the misfit {target:.4g}: {self.iterations} iterations span "
                f"misfits from {self.misfit(0.0):.4g} to {self._betas[0]:.4g}"
            )
        middle = 2 * math.log(norm(self.bidiagonal, 2))
        return math.exp(
            brentq(lambda log: self.misfit(math.exp(log)) - target, middle - 150, middle + 40)
        )

    def _coefficients(self, tau: float) -> Floats:
        if not tau >= 0:
            raise ValueError(f"tau must not be negative, but is {tau}")
        left, singular, right = np.linalg.svd(self.bidiagonal, full_matrices=False)
        return right.T @ (singular / (singular**2 + tau) * self._betas[0] * left[0])

    def append(self, alpha: float, beta: float, v: Floats, p: Floats) -> None:
        count = len(self._alphas)
        if count == len(self._v):
            self._v, self._p = (np.concatenate([a, np.empty_like(a)]) for a in (self._v, self._p))
        self._v[count], self._p[count] = v, p
        self._alphas.append(alpha)
        self._betas.append(beta)

    def without_known_directions(self, p: Floats) -> Floats:
        """p, such that M^-1 p is M-orthogonal to V_i. (v_j, M^-1 p)_M is just (v_j, p)."""
        count = len(self._alphas)
        return p - np.asarray(self._dot(self._v[:count], p)) @ self._p[:count]
