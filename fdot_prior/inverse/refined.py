"""A yield on the image's own mesh."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx and PETSc)

import numpy as np
from dolfinx import fem

from fdot_prior.arrays import Floats
from fdot_prior.mesh.domain import Domain
from fdot_prior.mesh.refinement import RefinedMesh


@dataclass(frozen=True, eq=False)
class Refined:
    """The values `x` that this rank owns, at `points`: the model's nodes, and then added ones.

    Attributes:
        contrast: The yield less its `baseline` on the light's mesh, in the window of `mesh`.
    """

    mesh: RefinedMesh
    baseline: Floats
    contrast: Floats
    x: Floats
    points: Floats

    @classmethod
    def of(cls, mesh: RefinedMesh, baseline: Floats, contrast: Floats) -> Self:
        """Collective."""
        x = np.append(
            baseline + mesh.sample(contrast), (mesh.interpolate(baseline) + contrast)[mesh.added]
        )
        points = np.vstack([mesh.light.points, mesh.domain.points[mesh.added]])
        return cls(mesh, baseline, contrast, x, points)

    def gather(self) -> Floats | None:
        """On rank 0, at the nodes of `mesh.whole`. Collective."""
        contrast, baseline = self.mesh.gather(self.contrast), self.mesh.on_whole(self.baseline)
        return None if contrast is None or baseline is None else baseline + contrast

    @cached_property
    def function(self) -> fem.Function:
        """On a new DOLFINx mesh of the whole body. Collective."""
        whole = self.mesh.whole
        domain = Domain.distribute(self.mesh.light.comm, whole.mesh if whole else None)
        return domain.function(domain.scatter(self.gather()))
