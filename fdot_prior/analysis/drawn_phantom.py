"""A phantom on a mesh: at points within its cells, and as nodal values that keep its amounts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from fdot_prior.analysis.tissues import find_label
from fdot_prior.arrays import Floats
from fdot_prior.errors import InputError
from fdot_prior.mesh.mesh import Mesh
from fdot_prior.mesh.phantom import PhantomSettings, Sphere, phantom_values
from fdot_prior.mesh.solids import Ball, hat_integrals, spread_over_simplex
from fdot_prior.mesh.volume import Volume

# A sphere with a radius of fewer cells holds too few nodes to have its amount by their count.
FEW_CELLS = 1.5
_POINTS_PER_CELL, _CELLS_PER_CHUNK = 24, 16384


@dataclass(frozen=True, eq=False)
class DrawnPhantom:
    """Tissues come from the voxels of `scan` if there is one, and else from the mesh's cells.

    With `keeps_amounts`, every sphere is shared out among the nodes.
    """

    settings: PhantomSettings
    mesh: Mesh
    scan: Volume | None = None
    keeps_amounts: bool = False

    def on_nodes(self) -> Floats:
        return self._mixed(self._ground, [sphere.value for sphere in self.settings.spheres])

    def lifetimes(self) -> Floats:
        """At each node, the mean by yield. `lifetime` serves where a sphere has none."""
        rest, whole = self.settings.lifetime or 0.0, self.on_nodes()
        spheres = self.settings.spheres
        weighted = [s.value * (rest if s.lifetime is None else s.lifetime) for s in spheres]
        sums = self._mixed(rest * self._ground, weighted)
        return np.divide(sums, whole, out=np.full(len(whole), rest), where=whole > 0)

    def error_of(self, values: Floats) -> float | None:
        """Relative, in the L2 norm."""
        error = whole = 0.0
        for cells, points, ground in self._samples():
            truth = phantom_values(self.settings, points, ground.ravel()).reshape(ground.shape)
            gaps = values[self.mesh.cells[cells]] @ self._weights.T - truth
            error += float(self.mesh.cell_volumes[cells] @ (gaps**2).sum(axis=1))
            whole += float(self.mesh.cell_volumes[cells] @ (truth**2).sum(axis=1))
        return math.sqrt(error / whole) if whole else None

    @cached_property
    def sphere_shares(self) -> list[Floats]:
        """How much of each node each sphere takes."""
        return [self._shares(sphere) for sphere in self.settings.spheres]

    def _shares(self, sphere: Sphere) -> Floats:
        mesh, ball = self.mesh, Ball(sphere.center, sphere.radius)
        distances = ball.distance(mesh.points[mesh.vertices])
        around = np.flatnonzero(mesh.cells == mesh.vertices[distances.argmin()]) // (mesh.dim + 1)
        is_large = sphere.radius >= FEW_CELLS * mesh.cell_sizes[around].mean()
        if self.settings.is_plain and is_large and not self.keeps_amounts:
            return mesh.on_all_nodes(1.0 * (distances <= 1e-12 * sphere.radius))
        return self._per_volume(hat_integrals(mesh, ball))

    def _mixed(self, ground: Floats, of_spheres: list[float]) -> Floats:
        for shares, value in zip(self.sphere_shares, of_spheres, strict=True):
            ground = (1 - shares) * ground + shares * value
        return self.mesh.on_all_nodes(ground[self.mesh.vertices])

    def _per_volume(self, integrals: Floats) -> Floats:
        used = self.mesh.vertices
        return self.mesh.on_all_nodes(integrals[used] / self.mesh.node_volumes[used])

    @cached_property
    def _ground(self) -> Floats:
        """All but the spheres: each node has the mean under its hat function."""
        mesh, count = self.mesh, len(self.mesh.points)
        if self.settings.is_plain:
            return np.full(count, self.settings.background)
        integrals = np.zeros(count)
        for cells, _, ground in self._samples():
            amounts = mesh.cell_volumes[cells, None] * (ground @ self._weights) / len(self._weights)
            integrals += np.bincount(mesh.cells[cells].ravel(), amounts.ravel(), count)
        return self._per_volume(integrals)

    @cached_property
    def _weights(self) -> Floats:
        return spread_over_simplex(self.mesh.dim, _POINTS_PER_CELL)

    def _samples(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """Some cells, their points, and as (cells, points of each) the yield without spheres."""
        mesh, keys, levels = self.mesh, self.settings, self._levels()
        background = np.full(len(mesh.points), keys.background)
        background *= keys.uneven.factors(mesh.points) if keys.uneven else 1.0
        depths = _depths(mesh, keys.skin.thickness) if keys.skin else background
        for start in range(0, len(mesh.cells), _CELLS_PER_CHUNK):
            cells = slice(start, start + _CELLS_PER_CHUNK)
            points = (self._weights @ mesh.points[mesh.cells[cells]]).reshape(-1, 3)
            ground = background[mesh.cells[cells]] @ self._weights.T
            if levels:
                labels = self._labels(cells, points).reshape(len(ground), -1)
                for label, level in levels.items():
                    ground = np.where(labels == label, level, ground)
            if keys.skin:
                in_skin = depths[mesh.cells[cells]] @ self._weights.T < keys.skin.thickness
                ground += keys.skin.value * in_skin
            yield cells, points, ground

    def _labels(self, cells: slice, points: Floats) -> Floats:
        from scipy.ndimage import map_coordinates

        assert self.mesh.cell_labels is not None
        own = self.mesh.cell_labels[cells].repeat(len(self._weights)).astype(float)
        if self.scan is None:
            return own
        indices = self.scan.indices(points)
        found = map_coordinates(self.scan.voxels, indices, order=0, mode="nearest")
        # The smooth surface bulges into voxels of air, and there the cell's label holds.
        return np.where(np.isin(found.round(), self._in_mesh), found.round(), own)

    @cached_property
    def _in_mesh(self) -> Floats:
        return np.unique(np.asarray(self.mesh.cell_labels, dtype=float))

    def _levels(self) -> dict[int, float]:
        levels: dict[int, float] = {}
        for name, level in self.settings.tissues.items():
            try:
                if (label := find_label(self.mesh, name)) in levels:
                    raise InputError(f"label {label} is given twice")
            except InputError as error:
                raise InputError(f"phantom.tissues.{name}: {error}") from None
            levels[label] = level
        return levels


def _depths(mesh: Mesh, needed: float) -> Floats:
    """Of each node under the surface, exact enough to interpolate as far as `needed`."""
    cells = mesh.cells[mesh.on_boundary[mesh.cells].sum(axis=1) >= mesh.dim]
    facets = np.vstack([np.delete(cells, corner, axis=1) for corner in range(mesh.dim + 1)])
    facets = facets[mesh.on_boundary[facets].all(axis=1)]
    surface = (spread_over_simplex(mesh.dim - 1, 6) @ mesh.points[facets]).reshape(-1, 3)
    reach = needed + 2 * float(mesh.cell_sizes.max())
    tree = KDTree(surface, balanced_tree=False)
    depths = tree.query(mesh.points, distance_upper_bound=reach)[0]
    return np.where(mesh.on_boundary, 0.0, depths.clip(max=reach))
