"""A mesh of the image's own, refined where the light's is not, and the maps between the two."""

from functools import cached_property

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx and PETSc)

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy.sparse import coo_array, csr_array, vstack

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.backend.linear import product, summed_matrix
from fdot_prior.mesh.bisection import Bisection
from fdot_prior.mesh.domain import Domain
from fdot_prior.mesh.mesh import Mesh
from fdot_prior.mesh.window import Window, gather_window


class ImageMesh:
    """The light's own mesh, on which every map is the identity. All methods are collective.

    Attributes:
        domain: The mesh of the image.
        light: The mesh of the light.
        inner: The nodes of `domain` at which the image may differ from its background.
    """

    def __init__(self, light: Domain) -> None:
        self.domain = self.light = light
        self.inner: Bools = np.ones(light.size, dtype=bool)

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

    @cached_property
    def whole(self) -> Bisection | None:
        """On rank 0: the image's mesh over the whole body, in DOLFINx's order, rank by rank."""
        window = gather_window(self.light, np.ones(len(self.light.cell_dofs), dtype=bool))
        return Bisection.of(window.mesh) if window else None

    def on_whole(self, values: Floats) -> Floats | None:
        """On rank 0: a function on the light's mesh, at the nodes of `whole`."""
        whole, parts = self.whole, self.light.comm.gather(values)
        return None if whole is None or parts is None else whole.hats @ np.concatenate(parts)

    def cells_on_whole[Number: np.generic](self, values: NDArray[Number]) -> NDArray[Number] | None:
        """The same for one value in each owned cell."""
        whole, parts = self.whole, self.light.comm.gather(values)
        return None if whole is None or parts is None else np.concatenate(parts)[whole.origins]

    def load_whole(self, values: Floats | None, /) -> Floats:
        """As `load`, for an image that rank 0 has on `whole`."""
        return self.light.comm.bcast(values)[self.light.owned]


class RefinedMesh(ImageMesh):
    """A window of the light's mesh, refined. Outside it, and on its rim, images are zero.

    Args:
        cells: The owned cells of the window.
        inner: The owned nodes of `light` whose cells all lie in the window.
        refined: On rank 0, the window and what it became.
    """

    def __init__(
        self, light: Domain, cells: Bools, inner: Bools, refined: tuple[Window, Bisection] | None
    ) -> None:
        self.light, self._cells, self._refined = light, cells, refined
        self.domain = Domain.distribute(light.comm, refined and refined[1].mesh)
        hats, offsets = self._scattered_hats()
        self._hats = self._matrix(hats, hats.data)
        self._same_nodes = self._matrix(hats, 1.0 * (hats.data == 1))
        self.inner = self.interpolate(1.0 * inner) > 0
        self._loads = self._load_matrix(hats, offsets)

    def load(self, image: Floats) -> Floats:
        amounts = product(self._loads, image * self.domain.node_volumes, transposed=True)
        return amounts / self.light.node_volumes

    def load_transposed(self, values: Floats) -> Floats:
        return product(self._loads, values / self.light.node_volumes) * self.domain.node_volumes

    def sample(self, image: Floats) -> Floats:
        return product(self._same_nodes, image, transposed=True)

    def interpolate(self, values: Floats) -> Floats:
        return product(self._hats, values)

    def inherit(self, function: fem.Function) -> fem.Function:
        """The same cell-wise constant Function, from the light's mesh to the image's."""
        parts = self.light.comm.gather(self.light.cell_values(function)[self._cells])
        if parts is None or self._refined is None:
            return self.domain.scatter_cells(None)
        return self.domain.scatter_cells(np.concatenate(parts)[self._refined[1].origins])

    @cached_property
    def added(self) -> Bools:
        """The owned nodes that the light's mesh lacks."""
        return product(self._same_nodes, np.ones(self.light.size)) == 0

    @cached_property
    def whole(self) -> Bisection | None:
        plain = ImageMesh(self.light).whole
        if plain is None or self._refined is None:
            return None
        (window, fine), coarse = self._refined, plain.mesh
        outside, old = np.delete(plain.origins, window.cells), len(window.nodes)
        points = np.vstack([coarse.points, fine.mesh.points[old:]])
        cells = np.vstack([coarse.cells.take(outside, axis=0), self._in_whole[fine.mesh.cells]])
        hats = fine.hats[old:] @ plain.hats[window.nodes]
        return Bisection(
            Mesh(points, cells),
            csr_array(vstack([plain.hats, hats])),
            np.append(outside, window.cells[fine.origins]),
        )

    def gather(self, image: Floats) -> Floats | None:
        """On rank 0, at the nodes of `whole`."""
        values = self.domain.gather(image)
        if values is None:
            return None
        return np.bincount(self._in_whole, values, self._in_whole[-1] + 1)

    def load_whole(self, values: Floats | None, /) -> Floats:
        inside = self.domain.scatter(None if values is None else values[self._in_whole])
        volumes = product(self._hats, self.domain.node_volumes, transposed=True)
        outside = 1 - volumes / self.light.node_volumes
        return self.load(inside) + outside * super().load_whole(values)

    @cached_property
    def _in_whole(self) -> Ints:
        """On rank 0: the number that each node of the refined window has there."""
        assert self._refined is not None
        window, fine = self._refined
        added = np.arange(len(fine.mesh.points) - len(window.nodes)) + self.light.global_size
        return np.append(window.nodes, added).astype(np.int32)

    def _scattered_hats(self) -> tuple[coo_array, Floats]:
        """(owned nodes, all of the light's), and each entry's offset from the light's node."""
        comm, parts = self.light.comm, []
        for nodes in comm.gather(self.domain.input_vertices) or ():
            assert self._refined is not None
            window, fine = self._refined
            hats = fine.hats[nodes].tocoo()
            rows, columns = hats.coords
            offsets = fine.mesh.points[nodes[rows]] - window.mesh.points[columns]
            shape = len(nodes), self.light.global_size
            parts.append((coo_array((hats.data, (rows, window.nodes[columns])), shape), offsets))
        return comm.scatter(parts)

    def _matrix(self, hats: coo_array, values: Floats) -> PETSc.Mat:
        domain, (rows, columns) = self.domain, hats.coords
        shape = domain.size, self.light.size
        kept = np.flatnonzero(values)
        rows = rows[kept] + domain.owned.start
        return summed_matrix(domain.comm, rows, columns[kept], values[kept], shape)

    def _load_matrix(self, hats: coo_array, offsets: Floats) -> PETSc.Mat:
        """Light falls off exponentially, so interpolating it linearly would shrink inclusions.

        The sum of hat_i(x) (K_i + grad K_i . (x - x_i) / 2) is exact for a quadratic K.
        """
        light = self.light
        around = light.cells_at(product(self._hats, 1.0 * self.added, transposed=True) > 0)
        cells = np.flatnonzero(around).astype(np.int32)
        dx = ufl.Measure("dx", light.mesh, 1, subdomain_data=[(1, cells)])
        axis = fem.Constant(light.mesh, np.zeros(light.dim))
        form = ufl.dot(axis, ufl.grad(light.trial)) * light.test * dx
        total = self._hats.copy()
        per_volume = total.createVecRight()
        per_volume.array[:] = 1 / light.node_volumes
        for direction, offset in zip(np.eye(light.dim), offsets.T, strict=False):
            axis.value[:] = direction
            levers = self._matrix(hats, hats.data * offset / 2)
            levers.diagonalScale(R=per_volume)
            total = levers.matMult(light.assemble_matrix(form)) + total
        return total
