"""The penalty cell by cell, for an image that is zero in most cells."""

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx and PETSc)

import numpy as np
import ufl
from dolfinx import fem

from fdot_prior.arrays import Floats
from fdot_prior.backend import compat
from fdot_prior.forms import penalty as forms
from fdot_prior.mesh.domain import Domain


class SparsePenalty:
    """On the owned cells, at the values that f and T have when it is asked."""

    def __init__(
        self,
        domain: Domain,
        name: str,
        f: fem.Function,
        T: fem.Constant,
        weight: fem.Function | None,
    ) -> None:
        self._domain, self._f, space = domain, f, domain.cell_space
        self._corners = np.ascontiguousarray(domain.cell_dofs.T, dtype=np.intp)
        # Tikhonov's diffusivity is a bare number, and an expression must belong to a mesh.
        one = fem.Function(space)
        one.x.array[:] = 1.0
        self._r, self._c = (
            fem.Expression(one * form(name, f, T), compat.interpolation_points(space))
            for form in (forms.density, forms.diffusivity)
        )
        count = len(domain.cell_dofs)
        self._weights = (
            1.0 if weight is None else weight.x.array[weight.function_space.dofmap.list[:count, 0]]
        )
        volumes = fem.assemble_vector(fem.form(ufl.TestFunction(space) * forms.dx)).array
        self._measures = self._weights * volumes[space.dofmap.list[:count, 0]]

    def value(self) -> float:
        """`forms.penalty`. Collective."""
        return self._domain.dot(self._measures, self._evaluate(self._r))

    def diffusivity(self) -> Floats:
        return self._weights * self._evaluate(self._c)

    def _evaluate(self, expression: fem.Expression) -> Floats:
        """One cell in which f is zero stands for all such cells."""
        needed = (self._f.x.array != 0).take(self._corners).any(axis=0)
        empty = needed.argmin()
        needed[empty] = True
        cells = np.flatnonzero(needed).astype(np.int32)
        found = expression.eval(self._domain.mesh, cells).ravel()
        values = np.full(len(needed), found[np.searchsorted(cells, empty)])
        values[cells] = found
        return values
