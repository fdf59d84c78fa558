"""Small irregular meshes, and piecewise linear finite elements on them in plain NumPy."""

from functools import cache
from math import factorial

from mpi4py import MPI

import dolfinx
import numpy as np
from scipy.sparse import csr_array

from fdot_prior.mesh.domain import Domain


@cache
def block(divisions, sides=None):
    """A box with a corner at the origin, whose inner nodes are shaken. Unit sides by default."""
    dim = len(divisions)
    create = ["create_unit_interval", "create_unit_square", "create_unit_cube"][dim - 1]
    mesh = getattr(dolfinx.mesh, create)(MPI.COMM_SELF, *divisions)
    x = mesh.geometry.x[:, :dim]
    inner = (np.abs(x - 0.5) < 0.5 - 1e-9).all(axis=1)
    x[inner] += np.random.default_rng(0).uniform(-0.15, 0.15, x[inner].shape) / divisions
    x *= sides or 1.0
    return Domain(mesh)


def function(domain, values, cellwise=False):
    """A Function from a function of x, as for `interpolate`."""
    result = dolfinx.fem.Function(domain.cell_space if cellwise else domain.space)
    result.interpolate(values)
    return result


def dense(matrix):
    return csr_array(matrix.getValuesCSR()[::-1], shape=matrix.size).toarray()


class Elements:
    """The volumes of the cells, and their hat functions' gradients as (cells, dim, corners)."""

    def __init__(self, domain):
        self.cells, self.size, self.dim = domain.cell_dofs, domain.size, domain.dim
        corners = domain.points[self.cells, : self.dim]
        affine = np.insert(corners, 0, 1.0, axis=2)
        self.centres = corners.mean(axis=1)
        self.volumes = np.abs(np.linalg.det(affine)) / factorial(self.dim)
        self.gradients = np.linalg.inv(affine)[:, 1:]

    def slopes(self, f):
        """|grad f| in each cell."""
        return np.linalg.norm(np.einsum("cxi,ci->cx", self.gradients, f[self.cells]), axis=1)

    def stiffness(self, c):
        local = np.einsum("c,cxi,cxj->cij", c * self.volumes, self.gradients, self.gradients)
        return self._assemble(self.cells, local)

    def mass(self, simplices, measures):
        """For cells or facets, whose `measures` may include a coefficient."""
        corners = simplices.shape[1]
        local = (1 + np.eye(corners)) / (corners * (corners + 1))
        return self._assemble(simplices, measures[:, None, None] * local)

    def _assemble(self, simplices, local):
        matrix = np.zeros((self.size, self.size))
        np.add.at(matrix, (simplices[:, :, None], simplices[:, None, :]), local)
        return matrix
