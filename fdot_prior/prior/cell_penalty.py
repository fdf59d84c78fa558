"""The terms of R and their derivatives, which DOLFINx evaluates only where an image is not zero."""

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx and PETSc)

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.algorithms.transformer import strip_variables

from fdot_prior.arrays import Floats, Ints
from fdot_prior.backend import compat
from fdot_prior.forms import penalty as forms
from fdot_prior.mesh.domain import Domain


class CellPenalty:
    """`forms.penalty` on the owned cells. Every method is collective."""

    def __init__(self, domain: Domain, name: str, weight: fem.Function) -> None:
        self._domain, self._weights = domain, domain.cell_values(weight)
        self._f, self._T = fem.Function(domain.space), fem.Constant(domain.mesh, 1.0)
        both = [form(name, self._f, self._T) for form in (forms.density, forms.diffusivity)]
        self._both = _compiled(both, domain.cell_space)

    def value(self, f: Floats, T: float) -> float:
        """R(f) - R(0)."""
        flat, cells, values = self._evaluated(f, T)
        measures = self._weights[cells] * self._domain.cell_volumes[cells]
        return self._domain.dot(measures, values[:, 0] - flat[0])

    def value_at_zero(self, T: float) -> float:
        flat = self._evaluated(np.zeros(self._domain.size), T)[0]
        return self._domain.sum(flat[0] * self._weights * self._domain.cell_volumes)

    def diffusivity(self, f: Floats, T: float) -> Floats:
        """c_f, times the weight."""
        flat, cells, values = self._evaluated(f, T)
        c = np.full(len(self._weights), flat[1])
        c[cells] = values[:, 1]
        return self._weights * c

    def _evaluated(self, f: Floats, T: float) -> tuple[Floats, Ints, Floats]:
        """r and c where f is flat, the cells in which it is not zero, and r and c in those."""
        domain, self._T.value = self._domain, T
        self._f.x.array[:] = 0.0
        first = np.arange(min(len(self._weights), 1), dtype=np.int32)
        flat = _at(self._both, domain, first, 2).sum(axis=0)
        cells = np.flatnonzero(domain.cells_at(f != 0)).astype(np.int32)
        domain.function(f, into=self._f)
        return flat, cells, _at(self._both, domain, cells, 2)


class NodePenalty:
    """`forms.contrast` at the owned nodes, where it is integrated."""

    def __init__(self, domain: Domain) -> None:
        self._domain, self._size = domain, fem.Function(domain.space)
        self._Z, self._width = (fem.Constant(domain.mesh, 1.0) for _ in range(2))
        size = ufl.variable(self._size)
        density = forms.contrast_density(size, self._Z, self._width)
        self._both = _compiled([density, ufl.diff(density, size)], domain.space)
        # One cell and corner for each node.
        dofs = domain.cell_dofs
        places = np.zeros(len(domain.local_points), dtype=np.int32)
        places[dofs.ravel()] = np.arange(dofs.size)
        self._cells, self._corners = np.divmod(places[: domain.size], np.int32(dofs.shape[1]))

    def shares(self, u: Floats, Z: float, width: float) -> Floats:
        """(2, nodes): each node's share of the term, and its derivative in |u|. Collective."""
        domain, self._Z.value, self._width.value = self._domain, Z, width
        domain.function(np.abs(u), into=self._size)
        # One node stands for all at which u is zero.
        nodes = np.concatenate([np.flatnonzero(u == 0)[:1], np.flatnonzero(u)])
        found = _at(self._both, domain, self._cells[nodes], 2 * (domain.dim + 1)).reshape(-1, 2)
        found = found[(domain.dim + 1) * np.arange(len(nodes)) + self._corners[nodes]]
        values = np.repeat(found[:1].T, len(u), axis=1)
        values[:, nodes] = found.T
        return values * domain.node_volumes


def _compiled(terms: list[ufl.core.expr.Expr], space: fem.FunctionSpace) -> fem.Expression:
    # FFCx's cache tells variables apart by a running number, so it would compile each one anew.
    plain = strip_variables(expand_derivatives(ufl.as_vector(terms)))
    return fem.Expression(plain, compat.interpolation_points(space))


def _at(expression: fem.Expression, domain: Domain, cells: Ints, width: int) -> Floats:
    """(cells, width), also for no cells."""
    return np.reshape(expression.eval(domain.mesh, cells) if len(cells) else [], (-1, width))
