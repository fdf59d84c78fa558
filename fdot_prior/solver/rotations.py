"""The orthogonal transformation that Algorithms 1 and 2 share, and the norms that it yields."""

import math


class Rotations:
    """The QR factorisation of [B_i; sqrt(tau) I], one column at a time.

    The estimates are of the damped, priorconditioned problem, whose operator is
    [A L^-1; sqrt(tau) I] and whose unknown is L f. They cost no vector operation.
    """

    def __init__(self, alpha: float, beta: float, tau: float) -> None:
        self._damping = math.sqrt(tau)
        self._alpha, self._rho_bar, self._phi_bar = alpha, alpha, beta
        self._damped_away = 0.0
        self._ww, self._fw, self._ff = 1.0, 0.0, 0.0  # M inner products of w and f
        self._unit = beta / alpha if alpha else 1.0  # of f in those, lest its square overflow
        self._inverse_norm = 0.0
        self.operator_norm = 0.0
        self.normal_residual_norm = alpha * beta

    def advance(self, alpha: float, beta: float) -> tuple[float, float]:
        """Steps 10 to 16 of Algorithm 1. Returns phi_i / rho_i and theta_(i+1) / rho_i."""
        # A first rotation removes the damping. Long after convergence, rho_bar underflows.
        rho_hat = math.hypot(self._rho_bar, self._damping)
        c, s = (self._rho_bar / rho_hat, self._damping / rho_hat) if rho_hat else (1.0, 0.0)
        self._damped_away = math.hypot(self._damped_away, s * self._phi_bar)
        phi_hat = c * self._phi_bar

        rho = math.hypot(rho_hat, beta)
        c, s = rho_hat / rho, beta / rho
        theta, self._rho_bar = s * alpha, -c * alpha
        phi, self._phi_bar = c * phi_hat, s * phi_hat

        step, carry = phi / rho, theta / rho
        self.operator_norm = math.hypot(self.operator_norm, self._alpha, beta, self._damping)
        self.normal_residual_norm = alpha * abs(s * phi)
        self._inverse_norm = math.hypot(self._inverse_norm, math.sqrt(self._ww) / rho)
        stride = step / self._unit
        self._ff += stride * (2 * self._fw + stride * self._ww)
        self._fw = -carry * (self._fw + stride * self._ww)
        self._ww = 1 + carry * carry * self._ww
        self._alpha = alpha
        return step, carry

    @property
    def damped_residual_norm(self) -> float:
        return math.hypot(self._phi_bar, self._damped_away)

    @property
    def solution_norm(self) -> float:
        return self._unit * math.sqrt(max(self._ff, 0.0))

    @property
    def condition(self) -> float:
        return self.operator_norm * self._inverse_norm
