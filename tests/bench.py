"""Two small experiments, with light from a finer mesh than the one that is inverted on."""

from dataclasses import dataclass
from functools import cache, cached_property

from mpi4py import MPI

import dolfinx
import numpy as np

from fdot_prior import ForwardModel, Optics, Optodes
from fdot_prior.mesh.domain import Domain
from fdot_prior.mesh.settings import MeshSettings
from fdot_prior.mesh.shapes import build_shape

MUA, YIELD = 0.02, 0.005


def ring(count, offset):
    angles = 2 * np.pi * (np.arange(count) + offset) / count
    return Optodes(18 * np.column_stack([np.cos(angles), np.sin(angles)]), 1.0)


def row(count, y):
    return Optodes([(x, y) for x in np.linspace(-22, 22, count)], 1.0)


def ball(points, centre, radius):
    return np.linalg.norm(points[:, :2] - centre, axis=1) <= radius


@dataclass(frozen=True, eq=False)
class Bench:
    shape: dict
    optodes: tuple
    dye: tuple
    organ: tuple

    @cache  # noqa: B019
    def mesh(self, size):
        return Domain.distribute(MPI.COMM_SELF, build_shape(MeshSettings(**self.shape, size=size)))

    @cache  # noqa: B019
    def model(self, mua=MUA, size=1.0):
        return ForwardModel(self.mesh(size), Optics(mua, 1.0), *self.optodes)

    @cached_property
    def fine(self):
        return self.model(size=0.4)

    @cached_property
    def with_organ(self):
        """It absorbs three times as much as the rest."""
        mua = dolfinx.fem.Function(dolfinx.fem.functionspace(self.fine.domain.mesh, ("DG", 0)))
        mua.interpolate(lambda x: MUA * (1 + 2 * ball(x.T, *self.organ)))
        return self.fine.at(Optics(mua, 1.0))

    def truth(self, points):
        return YIELD * ball(points, *self.dye)

    def light(self, truth=None, model=None, seed=0):
        """Excitation and emission as (sources, detectors), with couplings and 1 % noise."""
        model, rng = model or self.fine, np.random.default_rng(seed)
        shape = tuple(map(len, self.optodes))
        couplings = np.outer(*(rng.lognormal(0, 0.3, count) for count in shape))
        ratio = model.matvec((truth or self.truth)(model.points))
        pair = np.array([model.excitation, model.excitation * ratio]).reshape(2, *shape)
        return couplings * pair * rng.normal(1, 0.01, pair.shape)

    def error(self, image, truth=None):
        domain = self.model().domain
        wanted = (truth or self.truth)(domain.points)
        return np.sqrt(domain.mean((image.x - wanted) ** 2) / domain.mean(wanted**2))


DISC = Bench(
    {"shape": "disc", "radius": 18.0}, (ring(20, 0), ring(20, 0.5)), ((6, 3), 4), ((-4, -4), 6)
)
STRIP = Bench(
    {"shape": "box", "lengths": (60.0, 16.0)}, (row(18, -8), row(21, 8)), ((5, 1), 4), ((-6, 0), 5)
)
BENCHES = {"disc": DISC, "strip": STRIP}


def codes(image):
    return [finding.code for finding in image.findings]
