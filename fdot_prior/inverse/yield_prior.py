"""The default's R: a yield is one background, and compact regions that differ from it."""

import math
from functools import cached_property

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx and PETSc)

import numpy as np
from dolfinx import fem

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.backend.linear import product
from fdot_prior.inverse.settings import PriorSettings
from fdot_prior.mesh.refinement import RefinedMesh
from fdot_prior.prior.cell_penalty import CellPenalty
from fdot_prior.prior.edge_prior import WEAKEST_LINK, EdgePrior
from fdot_prior.prior.laplacian import WeightedLaplacian
from fdot_prior.solver.subspace import Quadratic

# Z of the contrast term, as a share of the peak: what is fainter counts as blur.
FAINT = 0.2
# The width of the contrast term, in lengths. It is also how far an edge may be blurred.
WIDTH = 3.0
# The background's own edge, at the body's surface, costs this share of any other edge.
SURFACE = 0.3
# The paper's T = 1e-6 for a peak of 0.1, as a share of the peak.
PAPER_THRESHOLD = 1e-5
# The exponential penalty charges no more for a steeper edge. Solved to the end with a lower T than
# this, it grows spikes.
EXPONENTIAL_THRESHOLD = 0.5


class _SettingsPrior(EdgePrior):
    """An `EdgePrior` by the case's settings. The frames of a series share the slow `laplacian`."""

    def __init__(
        self,
        laplacian: WeightedLaplacian,
        prior: PriorSettings,
        priorconditioner: str,
        weight: fem.Function | None,
    ) -> None:
        super().__init__(
            laplacian.domain,
            prior.penalty,
            prior.threshold,
            priorconditioner="auto" if priorconditioner == "none" else priorconditioner,
            boundary=prior.boundary,
            weight=weight,
        )
        self._laplacian, self._settings = laplacian, prior
        # The contrast term draws yield together, and even the cheapest edges must hold against it.
        cheapest = 1.0 if weight is None else -laplacian.domain.max(-weight.x.array)
        self._pull = bool(prior.sharpen) * cheapest


class PaperPrior(_SettingsPrior):
    """R as published."""

    @property
    def _relative_threshold(self) -> float:
        return PAPER_THRESHOLD if self._penalty == "tv" else super()._relative_threshold


class YieldPrior(_SettingsPrior):
    """R(u) for the contrast u = f - background: `forms.penalty` plus `forms.contrast`.

    T and Z follow the peak of u. They are those of the last call of `adapt`.
    """

    _Z = _scale = 1.0
    _links: Floats

    @property
    def _relative_threshold(self) -> float:
        exponential = self._penalty == "perona-malik-exp"
        return EXPONENTIAL_THRESHOLD if exponential else super()._relative_threshold

    @cached_property
    def movable(self) -> Bools:
        """The nodes that the boundary condition leaves free."""
        return np.ones(self._domain.size, dtype=bool) if self._free is None else self._free

    @cached_property
    def _edges(self) -> CellPenalty:
        return CellPenalty(self._laplacian, self._penalty, self._weight)

    def adapt(self, u: Floats, softness: float) -> bool:
        """Set T and Z for u, with T at least `softness` peak / length. True if T is its own."""
        peak, own = self._domain.max(np.abs(u)), self.threshold(u)
        self._T.value, self._Z = max(own, softness * peak / self.length), FAINT * peak or 1.0
        return bool(self._T.value == own)

    @property
    def resolution(self) -> float:
        """The difference in yield that T tells from none."""
        return float(self._T.value) * self.length

    def value(self, f: Floats) -> float:
        edges = self._edges.value(f, float(self._T.value))
        # `forms.contrast` is integrated at the nodes, so this sum is exactly its value.
        amounts = self._domain.node_volumes * self._Z * np.log1p(np.abs(f) / self._Z)
        return edges + self._pull / self._width * self._domain.sum(amounts)

    def variation(self, u: Floats) -> float:
        """What edges cost when none counts as smooth."""
        slope = self._domain.max(np.abs(u)) / self.length
        return self._edges.value(u, PAPER_THRESHOLD * slope or 1.0)

    @property
    def sharpens(self) -> bool:
        return self._pull > 0

    @property
    def _width(self) -> float:
        return WIDTH * self.length

    @property
    def surface_weight(self) -> float:
        """What R charges for a unit of background on a unit of the body's surface."""
        return SURFACE * self._pull

    def range_nearby(self, u: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest u within the width of a blurred edge."""
        edge = self._domain.edge_where(np.abs(u))
        low = high = u
        for _ in range(math.ceil(self._width / edge)):
            high = self._laplacian.neighbourhood_maximum(high)
            low = -self._laplacian.neighbourhood_maximum(-low)
        return low, high

    def contrast_slope(self, u: Floats) -> Floats:
        """The contrast term's derivative in |u|."""
        return self._pull / self._width * self._domain.node_volumes / (1 + np.abs(u) / self._Z)

    def edge_slope(self, u: Floats) -> Floats:
        """M_u u, the edge term's derivative. It also forms the M_u that `quadratic` uses."""
        c = self._edges.diffusivity(u, float(self._T.value))
        self._scale = self._domain.max(c) or 1.0
        self._links = self._laplacian.links(np.maximum(c / self._scale, WEAKEST_LINK))
        return self._scale * self._laplacian.times(self._links, u)

    def quadratic(self, free: Ints, slope: Floats, damping: Floats, reach: float) -> Quadratic:
        """For changes at the `free` nodes: M_u, plus `damping` on its diagonal.

        A further diagonal makes it definite, by screening over `reach` times the `length`.
        """
        domain, scale, laplacian = self._domain, self._scale, self._laplacian
        diagonal = laplacian.diagonal(self._links) + damping / scale
        diagonal += domain.node_volumes / (reach * self.length) ** 2
        block = laplacian.matrix(self._links, diagonal, np.bincount(free, None, domain.size) > 0)
        solver = self._set_up(block)
        return Quadratic(
            slope[free],
            lambda v: scale * product(block, v),
            lambda p: solver.solve(p) / scale,
            domain.dot,
        )


class WindowPrior(YieldPrior):
    """The same R as `whole`, for images that are zero outside the window of `mesh`."""

    def __init__(self, whole: YieldPrior, mesh: RefinedMesh, laplacian: WeightedLaplacian) -> None:
        super().__init__(laplacian, whole._settings, whole.method, mesh.inherit(whole._weight))
        self.length, self._pull, self.movable = whole.length, whole._pull, self.movable & mesh.inner
        self._outside = whole._edges.measure - self._edges.measure

    def value(self, f: Floats) -> float:
        return super().value(f) + self._outside * self._edges.flat(float(self._T.value))
