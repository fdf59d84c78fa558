"""The penalty cell by cell.

The forms' r and c depend on |grad f|^2 alone, which the Laplacian gives. So NumPy evaluates them,
several times as fast as DOLFINx, which would work out each cell's geometry again.
"""

from collections.abc import Callable, Mapping

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx and PETSc)

import numpy as np
import ufl
from dolfinx import fem
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from fdot_prior.arrays import Floats
from fdot_prior.forms.penalty import PENALTIES
from fdot_prior.prior.laplacian import WeightedLaplacian

_OPERATIONS: dict[type, Callable[..., Floats]] = {
    classes.Sum: np.add,
    classes.Product: np.multiply,
    classes.Division: np.divide,
    classes.Power: np.power,
    classes.Sqrt: np.sqrt,
    classes.Ln: np.log,
    classes.Exp: np.exp,
}


class CellPenalty:
    """On the owned cells. Every method is collective."""

    def __init__(self, laplacian: WeightedLaplacian, name: str, weight: fem.Function) -> None:
        self._laplacian, domain = laplacian, laplacian.domain
        self._s, self._T = ufl.Constant(domain.mesh), ufl.Constant(domain.mesh)
        s = ufl.variable(self._s)
        self._r = PENALTIES[name](s, self._T)
        self._c = expand_derivatives(2 * ufl.diff(self._r, s))
        self._weights = domain.cell_values(weight)
        self._measures = self._weights * domain.cell_volumes
        self.measure = domain.sum(self._measures)

    def value(self, f: Floats, T: float) -> float:
        """`forms.penalty`."""
        return self._laplacian.domain.dot(self._measures, self._in_cells(self._r, f, T))

    def flat(self, T: float) -> float:
        """r(0)."""
        return float(_evaluated(self._r, {self._s: 0.0, self._T: T}))

    def diffusivity(self, f: Floats, T: float) -> Floats:
        """`forms.diffusivity`, times the weight."""
        return self._weights * self._in_cells(self._c, f, T)

    def _in_cells(self, expression: Expr, f: Floats, T: float) -> Floats:
        s = self._laplacian.energies(f) / self._laplacian.domain.cell_volumes
        with np.errstate(all="ignore"):  # The solver reports what is not finite, with its cause.
            return np.broadcast_to(_evaluated(expression, {self._s: s, self._T: T}), s.shape)


def _evaluated(expression: Expr, given: Mapping[Expr, Floats | float]) -> Floats | float:
    if isinstance(expression, classes.Variable):
        return _evaluated(expression.expression(), given)
    if isinstance(expression, classes.Terminal):
        return given[expression] if expression in given else float(expression)
    operands = (_evaluated(operand, given) for operand in expression.ufl_operands)
    return _OPERATIONS[type(expression)](*operands)
