"""A later frame of a series, in which an earlier image's inclusions may only have new levels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from fdot_prior.arrays import Floats, Ints
from fdot_prior.inverse.background import FREE
from fdot_prior.inverse.data_fit import DETECTABLE
from fdot_prior.inverse.images import Images
from fdot_prior.inverse.loop import Descent
from fdot_prior.mesh.domain import Domain
from fdot_prior.mesh.edges import edge_graph
from fdot_prior.mesh.window import Window, gather_window
from fdot_prior.solver.rules import OuterStep
from fdot_prior.solver.stopping import Reason

# The inclusions are this many connected regions at most, above this share of the peak.
MOST_INCLUSIONS, OUTLINE = 20, 0.02


@dataclass(frozen=True, eq=False)
class Template:
    """The compact images x of the last frame that was solved in full.

    The terms that were `absent` there stay so, since they could imitate a change of the images.
    """

    images: Images
    x: Floats
    absent: list[str]

    @classmethod
    def of(cls, descent: Descent) -> Self:
        nuisances = descent.estimate.nuisances
        absent = [name for name in nuisances.terms if not nuisances.of(name).any()]
        return cls(descent.images, descent.x, absent)

    @cached_property
    def _inclusions(self) -> list[Floats]:
        pairs = zip(self.images.meshes, self.images.prior.split(self.x), strict=True)
        return [_inclusions(mesh.domain, u) for mesh, u in pairs]

    def serves(self, descent: Descent) -> bool:
        """Fit new levels in `descent`, and return whether no other change shows. Collective."""
        shapes = self._inclusions
        loads = [
            csr_array(FREE * np.reshape([*map(mesh.load, own)], (len(own), mesh.light.size)))
            for mesh, own in zip(self.images.meshes, shapes, strict=True)
        ]
        levels = [np.ones(len(own)) for own in shapes]
        # The levels and the noise depend on each other, and settle in a few turns.
        for _ in range(3):
            descent.update(loads, self.absent)
            assert descent.fit is not None
            for dye, own in enumerate(levels):
                own[:] = (own + FREE * descent.fit.linear.changed(dye)).clip(min=0)
            descent.x = np.concatenate(
                [own @ each for own, each in zip(levels, shapes, strict=True)]
            )
        fit, term, domain = descent.fit, descent.term, descent.estimate.background.domain
        assert fit is not None
        residual = term.residual(descent.x)
        pulls = np.abs([A.rmatvec(residual) for A in fit.operators]) / domain.node_volumes
        strongest = domain.max(pulls / fit.sensitivities) / fit.unit**2
        if strongest > DETECTABLE - 1 or not descent.detected().any():
            return False
        descent.finish()
        misfit = float(np.linalg.norm(residual))
        descent.record(
            OuterStep(descent.x, misfit, 0.0, np.array([misfit]), Reason.SETTLED, term.tau)
        )
        if descent.inner_callback is not None:  # That is where Ctrl-C takes effect.
            descent.inner_callback(descent.history[-1].x[0])
        return True


def _inclusions(domain: Domain, u: Floats) -> Floats:
    """Return (inclusions, nodes), which add up to u. Collective."""
    if not (peak := domain.max(np.abs(u))):
        return np.zeros((0, len(u)))
    bright = np.abs(u) > OUTLINE * peak
    window = gather_window(domain, domain.cells_at(bright), u * bright)
    points, regions = domain.comm.bcast(_regions(window) if window else None)
    # The faint rest goes with the region that is nearest.
    nearest = regions[KDTree(points).query(domain.points)[1]]
    return u * (nearest == np.arange(regions.max() + 1)[:, None])


def _regions(window: Window) -> tuple[Floats, Ints]:
    """Return the points of the largest connected regions, and the region of each."""
    from scipy.sparse.csgraph import connected_components

    [u] = window.fields
    nodes = np.flatnonzero(u)
    regions = connected_components(edge_graph(window.mesh, nodes), directed=False)[1]
    ranks = np.argsort(np.argsort(-np.bincount(regions, np.abs(u[nodes]))))[regions]
    return window.mesh.points[nodes[ranks < MOST_INCLUSIONS]], ranks[ranks < MOST_INCLUSIONS]
