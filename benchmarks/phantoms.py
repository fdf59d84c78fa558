"""Random phantoms for the benchmarks, and an image's true error against them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fdot_prior.analysis.accuracy import field_error
from fdot_prior.arrays import Floats
from fdot_prior.mesh.mesh import Mesh

KINDS = ("sharp", "background", "elongated", "smooth")


@dataclass(frozen=True)
class Region:
    """Where a body's inclusions may lie: centres within +-`reach`, if `fits(centre, radius)`."""

    reach: tuple[float, ...]
    radii: tuple[float, float]
    fits: Callable[[Floats, float], bool]

    @property
    def dim(self) -> int:
        return len(self.reach)


@dataclass(frozen=True)
class Blob:
    """An ellipsoid; or if `smooth`, a Gaussian that falls to half its `value` on that ellipsoid."""

    center: tuple[float, ...]
    radii: tuple[float, ...]
    value: float
    smooth: bool = False

    def __call__(self, points: Floats) -> Floats:
        offsets = (points[:, : len(self.center)] - self.center) / self.radii
        squares = np.einsum("ij,ij->i", offsets, offsets)
        return self.value * (0.5**squares if self.smooth else squares <= 1)


@dataclass(frozen=True)
class Phantom:
    """A yield as a function of points, and the relative noise with which it is measured."""

    blobs: tuple[Blob, ...]
    background: float = 0.0
    noise: float = 0.01

    def __call__(self, points: Floats) -> Floats:
        return self.background + np.sum([blob(points) for blob in self.blobs], axis=0)

    def true_error(self, mesh: Mesh, values: Floats) -> float:
        varies = np.ptp(self(mesh.points)[mesh.cells], axis=1) > 1e-4 * self.blobs[0].value
        # An edge may cut a cell without parting its corners, but then it parts a neighbour's.
        near = np.isin(mesh.cells, mesh.cells[varies]).any(axis=1)
        return field_error(mesh, values, self, near)


def random_phantom(region: Region, seed: int, kind: str = "sharp") -> Phantom:
    """One to three separate inclusions of one of `KINDS`, with 1 to 5 % noise."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    count, blobs = rng.integers(1, 4), []
    for _ in range(1000):
        radius, centre = rng.uniform(*region.radii), rng.uniform(-1, 1, region.dim) * region.reach
        radii = np.full(region.dim, radius)
        if kind == "elongated":
            radii *= rng.permutation([1.3, 0.65, 0.8][: region.dim])
        gaps = [np.linalg.norm(centre - b.center) - max(b.radii) - radii.max() for b in blobs]
        if len(blobs) < count and min(gaps, default=4) > 3 and region.fits(centre, radii.max()):
            place, value = tuple(centre.tolist()), rng.uniform(0.04, 0.1)
            blobs.append(Blob(place, tuple(radii.tolist()), value, kind == "smooth"))
    background = rng.uniform(0.002, 0.01) if kind == "background" else 0.0
    return Phantom(tuple(blobs), background, int(rng.integers(1, 6)) / 100)
