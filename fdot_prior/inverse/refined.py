"""A yield on the image's own mesh."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx and PETSc)

import numpy as np
from dolfinx import fem

from fdot_prior.arrays import Floats
from fdot_prior.inverse.estimate import Estimate
from fdot_prior.mesh.domain import Domain
from fdot_prior.mesh.refinement import RefinedMesh
from fdot_prior.solver.mlsqr import mlsqr

# The two forms of an image may differ in their readings by this share of the noise.
UNNOTICED, MOST_ITERATIONS = 0.1, 20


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


def matched_samples(estimate: Estimate, samples: Floats, loads: Floats) -> Floats:
    """Return refined images' values at the light's nodes, changed so as to shine like them.

    As they are, those values hold a little more or less than the images do. Collective.
    """
    noise, domain, matched = estimate.noise, estimate.background.domain, samples.copy()
    for A, sample, load in zip(estimate.data.operators, matched, loads, strict=True):
        if domain.sum(sample != load):
            # Only the edges have changed, so they take the correction.
            weighted, edges = A.weighted(noise.weights), np.abs(load - sample) * np.abs(sample)
            with A.focus(load != 0):
                sample += mlsqr(
                    weighted,
                    weighted.matvec(load - sample),
                    partial(np.multiply, edges / domain.node_volumes),
                    noise_norm=UNNOTICED * np.sqrt(noise.used.sum()),
                    max_iter=MOST_ITERATIONS,
                    dot=domain.dot,
                ).x
    return matched
