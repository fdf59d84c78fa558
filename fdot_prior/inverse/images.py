"""The compact images of all dyes, each on its own mesh and with its own penalty."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx and PETSc)

import numpy as np
from dolfinx import fem

from fdot_prior.arrays import Bools, Floats
from fdot_prior.backend.closing import Closeable
from fdot_prior.forms.penalty import PENALTIES
from fdot_prior.inverse import defaults
from fdot_prior.inverse.edges import refined_start
from fdot_prior.inverse.settings import PriorSettings, SolverSettings
from fdot_prior.mesh.refinement import ImageMesh, RefinedMesh
from fdot_prior.prior.edge_prior import EdgePrior
from fdot_prior.prior.joint import JointPrior
from fdot_prior.solver.operator import Operator

# In reference lengths: the width of a typical edge.
EDGE_WIDTH = 5.0


@dataclass(frozen=True, eq=False)
class Images(Closeable):
    """A vector x holds the images end to end. Every method is collective.

    The settings have been through `defaults.resolve`.
    """

    meshes: Sequence[ImageMesh]
    settings: PriorSettings
    solver: SolverSettings
    edge_weight: fem.Function | None

    @cached_property
    def prior(self) -> JointPrior:
        return JointPrior([self._prior_on(mesh) for mesh in self.meshes])

    def _prior_on(self, mesh: ImageMesh) -> EdgePrior:
        settings, name, weight = self.settings, self.solver.priorconditioner, self.edge_weight
        prior = EdgePrior(
            mesh.domain,
            settings.penalty,
            settings.threshold,
            priorconditioner="auto" if name == "none" else name,
            boundary=settings.boundary,
            weight=mesh.inherit(weight) if weight and isinstance(mesh, RefinedMesh) else weight,
            sharpen=bool(settings.sharpen),
        )
        as_published = defaults.follows_the_paper(settings, self.solver)
        special = defaults.PAPER_THRESHOLDS if as_published else defaults.WARM_THRESHOLDS
        prior.relative_threshold = special.get(settings.penalty, prior.relative_threshold)
        prior.movable = prior.movable & mesh.inner
        return prior

    def close(self) -> None:
        for prior in self.prior.priors:
            prior.close()

    def loads(self, x: Floats) -> Floats:
        """Return (dyes, nodes): the values on the light's mesh that shine as the images do."""
        return np.array([m.load(u) for m, u in zip(self.meshes, self.prior.split(x), strict=True)])

    def samples(self, x: Floats) -> Floats:
        """Return (dyes, nodes): the images' values at the nodes of the light's mesh."""
        return np.array(
            [m.sample(u) for m, u in zip(self.meshes, self.prior.split(x), strict=True)]
        )

    def interpolated(self, values: Floats) -> Floats:
        """Return the vector for these (dyes, nodes) on the light's mesh."""
        return np.concatenate([m.interpolate(v) for m, v in zip(self.meshes, values, strict=True)])

    def share_of_yield(self, x: Floats, baselines: Floats) -> float:
        """Return 1, or less where the images are under a third of the whole yields in norm."""
        own, whole = (self.prior.norm(f) for f in (x, x + self.interpolated(baselines)))
        return own / (max(own, whole / 3) or 1.0)

    def weigh(self, x: Floats, weights: Floats) -> None:
        """Put these (dyes, nodes) on the penalties, so that the edges of x cost as in TV."""
        r, each = (
            PENALTIES[self.settings.penalty],
            (self.meshes, self.prior.priors, self.prior.split(x)),
        )
        for mesh, prior, u, weight in zip(*each, weights, strict=True):
            slope, T = mesh.domain.max(np.abs(u)) / (EDGE_WIDTH * prior.length), prior.threshold(u)
            as_tv = slope / float(r(slope**2, T) - r(0.0, T)) if slope else 1.0
            # Without the contrast term, a spike would form where the weight is least.
            prior.weigh(
                as_tv * mesh.interpolate(weight if prior.contrast_weight else 0 * weight + 1)
            )

    def operator(self, of_dyes: Sequence[Operator]) -> Operator:
        """Return the sum of the dyes' operators, for x."""

        def forward(x: Floats) -> Floats:
            return np.sum(
                [A.matvec(u) for A, u in zip(of_dyes, self.loads(x), strict=True)], axis=0
            )

        def adjoint(y: Floats) -> Floats:
            pairs = zip(self.meshes, of_dyes, strict=True)
            return np.concatenate([mesh.load_transposed(A.rmatvec(y)) for mesh, A in pairs])

        def focus(nodes: Bools) -> AbstractContextManager[object]:
            # Uneven values, so that no node's share cancels. The dyes share their light.
            uneven = np.random.default_rng(0).uniform(1, 2, len(nodes))
            return of_dyes[0].focus(self.loads(uneven * nodes).any(axis=0))

        return Operator(
            (of_dyes[0].shape[0], int(self.prior.ends[-1])), forward, adjoint, None, focus
        )

    def refined(self, x: Floats, levels: int | None) -> tuple[Self, Floats]:
        """Return the images on meshes that are refined at their edges, and a start on those."""
        meshes, starts = [], []
        for mesh, prior, u in zip(self.meshes, self.prior.priors, self.prior.split(x), strict=True):
            fine, start = refined_start(mesh, prior, u, levels) if prior.norm(u) else (mesh, u)
            meshes.append(fine)
            starts.append(start)
        images = type(self)(meshes, self.settings, self.solver, self.edge_weight)
        for own, prior, u in zip(images.prior.priors, self.prior.priors, starts, strict=True):
            own.length, own.contrast_weight = prior.length, prior.contrast_weight
            own.movable = own.movable & bool(own.norm(u))  # An absent dye stays absent.
        return images, np.concatenate(starts)
