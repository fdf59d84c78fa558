"""A mesh of the image's own, refined where the light's is not, and the maps between the two."""

from functools import cached_property

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx and PETSc)

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix, create_matrix
from petsc4py import PETSc
from scipy.sparse import csr_array

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.backend import compat
from fdot_prior.mesh.domain import Domain


class ImageMesh:
    """The light's own mesh, on which every map is the identity. All methods are collective.

    Attributes:
        domain: The mesh of the image.
        light: The mesh of the light.
        origins: For each owned cell of `domain`, the cell of `light` that holds it.
    """

    def __init__(self, light: Domain) -> None:
        self.domain = self.light = light
        self.origins: Ints = np.arange(len(light.cell_dofs))

    def load(self, image: Floats) -> Floats:
        """Values on the light's mesh that shine as `image` does."""
        return image

    def load_transposed(self, values: Floats) -> Floats:
        return values

    def sample(self, image: Floats) -> Floats:
        """The image's values at the nodes of the light's mesh."""
        return image

    def interpolate(self, values: Floats) -> Floats:
        """The same function, from the light's mesh to the image's."""
        return values

    def spread(self, amounts: Floats) -> Floats:
        """The same for the integrals of a function against the hat functions."""
        return self.interpolate(amounts / self.light.node_volumes) * self.domain.node_volumes

    def inherit(self, cell_values: fem.Function) -> fem.Function:
        """The same for a cell-wise constant Function."""
        return cell_values

    @cached_property
    def gradients(self) -> list[PETSc.Mat]:
        """On the light's mesh: from a function to each derivative, times each hat function."""
        light = self.light
        axis = fem.Constant(light.mesh, np.zeros(light.dim))
        form = fem.form(ufl.dot(axis, ufl.grad(light.trial)) * light.test * ufl.dx)
        matrices: list[PETSc.Mat] = []
        for direction in np.eye(light.dim):
            axis.value[:] = direction
            matrix = matrices[0].duplicate() if matrices else create_matrix(form)
            assemble_matrix(matrix, form).assemble()
            matrices.append(matrix)
        return matrices


class RefinedMesh(ImageMesh):
    """`coarser` with the edges of its `marked` cells halved. Cells stay on their ranks."""

    def __init__(self, coarser: ImageMesh, marked: Bools) -> None:
        mesh, parents = compat.refine(coarser.domain.mesh, np.flatnonzero(marked))
        self.domain, self.light = Domain(mesh), coarser.light
        self.origins, self.gradients = coarser.origins[parents], coarser.gradients
        self._hats = self._hat_functions()
        self._x, self._y = self.gradients[0].createVecs()

    @cached_property
    def _levers(self) -> list[csr_array]:
        """Light falls off exponentially, so interpolating it linearly would shrink inclusions.

        The sum of hat_i(x) (K_i + grad K_i . (x - x_i) / 2) is exact for a quadratic K. For each
        axis, this holds the factors of that derivative.
        """
        hats = self._hats
        rows = np.repeat(np.arange(self.domain.size), np.diff(hats.indptr))
        offsets = self.domain.points[rows] - self.light.local_points[hats.indices]
        return [
            csr_array((hats.data * offset / 2, hats.indices, hats.indptr), hats.shape)
            for offset in offsets.T[: self.light.dim]
        ]

    @cached_property
    def _same_nodes(self) -> csr_array:
        return csr_array(self._hats == 1, dtype=float)

    def load(self, image: Floats) -> Floats:
        light, amounts = self.light, image * self.domain.node_volumes
        total = light.sum_ghosts(amounts @ self._hats)
        for lever, gradient in zip(self._levers, self.gradients, strict=True):
            self._x.array[:] = light.sum_ghosts(amounts @ lever) / light.node_volumes
            gradient.multTranspose(self._x, self._y)
            total += self._y.array
        return total / light.node_volumes

    def load_transposed(self, values: Floats) -> Floats:
        light = self.light
        self._x.array[:] = density = values / light.node_volumes
        total = self.interpolate(density)
        for lever, gradient in zip(self._levers, self.gradients, strict=True):
            gradient.mult(self._x, self._y)
            total += lever @ light.with_ghosts(self._y.array / light.node_volumes)
        return total * self.domain.node_volumes

    def sample(self, image: Floats) -> Floats:
        return self.light.sum_ghosts(image @ self._same_nodes)

    def interpolate(self, values: Floats) -> Floats:
        return self._hats @ self.light.with_ghosts(values)

    def inherit(self, cell_values: fem.Function) -> fem.Function:
        function = fem.Function(self.domain.cell_space)
        values = cell_values.x.array[cell_values.function_space.dofmap.list[self.origins, 0]]
        function.x.array[self.domain.cell_space.dofmap.list[:, 0]] = values
        return function

    def gather(self, *images: Floats) -> tuple[Floats, Ints, Ints, list[Floats]] | None:
        """On rank 0: points, cells, the input's cell that holds each, and the whole `images`."""
        domain = self.domain
        numbers = domain.global_numbers(np.arange(len(domain.local_points)))
        inputs = np.asarray(self.light.mesh.topology.original_cell_index)[self.origins]
        parts = domain.comm.gather((domain.points, numbers[domain.cell_dofs], inputs, *images))
        if parts is None:
            return None
        points, cells, inputs, *wholes = map(np.concatenate, zip(*parts, strict=True))
        return points, cells, inputs, wholes

    def load_whole(self, whole: Floats | None, /) -> Floats:
        """As `load`, for an image that rank 0 has in the order of `gather`."""
        return self.load(self.domain.comm.bcast(whole)[self.domain.owned])

    def _hat_functions(self) -> csr_array:
        """(owned nodes, local nodes of the light's mesh)."""
        coarse, holders, size, dim = self.light, self.origins, self.domain.size, self.light.dim
        holder = np.empty(len(self.domain.local_points), dtype=holders.dtype)
        holder[self.domain.cell_dofs] = holders[:, None]
        dofs = coarse.cell_dofs[holder[:size]]
        corners = coarse.local_points[dofs, :dim]
        offsets = self.domain.points[:, :dim] - corners[:, 0]
        along = np.linalg.solve((corners[:, 1:] - corners[:, :1]).mT, offsets[..., None])[..., 0]
        # New nodes halve edges, so each weight is a simple binary fraction.
        weights = np.round(np.c_[1 - along.sum(axis=1), along] * 1024) / 1024
        starts, shape = np.arange(size + 1) * (dim + 1), (size, len(coarse.local_points))
        hats = csr_array((weights.ravel(), dofs.ravel(), starts), shape)
        hats.eliminate_zeros()
        return hats
