"""An `EdgePrior` during one warm-started outer step."""

from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx and PETSc)

import numpy as np
from petsc4py import PETSc

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.backend.linear import LinearSolver, product
from fdot_prior.prior.cell_penalty import CellPenalty
from fdot_prior.prior.laplacian import WEAKEST_LINK, WeightedLaplacian
from fdot_prior.solver.operator import LinearMap, Operator

# In lengths: the first image is smooth over this distance. Later, screening only keeps M definite.
FIRST_SCREENING, SCREENING = 10.0, 500.0


@dataclass(eq=False)
class FrozenEdgePrior:
    """A `solver.bounded.FrozenPrior`. Every method is collective.

    Attributes:
        contrast: Each node's share of the contrast term and of its slope, if R has that term.
        invert: Sets up the priorconditioner of a matrix.
    """

    laplacian: WeightedLaplacian
    edges: CellPenalty
    contrast: Callable[[Floats], Floats] | None
    invert: Callable[[PETSc.Mat], LinearSolver]
    T: float
    length: float
    is_final: bool
    movable: Bools

    def __post_init__(self) -> None:
        self.resolution, self.has_kink = self.T * self.length, self.contrast is not None

    def value(self, x: Floats) -> float:
        """R(x) - R(0)."""
        contrast = self.laplacian.domain.sum(self.contrast(x)[0]) if self.contrast else 0.0
        return self.edges.value(x, self.T) + contrast

    def slopes(self, x: Floats) -> tuple[Floats, Floats]:
        c = self.edges.diffusivity(x, self.T)
        if self.laplacian.domain.sum(~np.isfinite(c)):
            raise FloatingPointError("the diffusivity is not finite")
        # PETSc's tolerances expect entries near one.
        self._scale = self.laplacian.domain.max(c) or 1.0
        self._links = self.laplacian.links(np.maximum(c / self._scale, WEAKEST_LINK))
        kink = self.contrast(x)[1] if self.contrast else np.zeros(len(x))
        return self._scale * self.laplacian.times(self._links, x), kink

    def quadratic(self, free: Ints, damping: Floats | None) -> tuple[Operator, LinearMap]:
        """No `damping` asks for the first image's M."""
        laplacian, domain, scale = self.laplacian, self.laplacian.domain, self._scale
        screening = (FIRST_SCREENING if damping is None else SCREENING) * self.length
        diagonal = laplacian.diagonal(self._links) + domain.node_volumes / screening**2
        diagonal += 0.0 if damping is None else damping / scale
        block = laplacian.matrix(self._links, diagonal, np.bincount(free, None, domain.size) > 0)
        solver = self.invert(block)

        def times(v: Floats) -> Floats:
            return scale * product(block, v)

        return Operator((len(free), len(free)), times, times), lambda p: solver.solve(p) / scale
