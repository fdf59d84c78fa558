"""What is known of a fluorescence yield besides its edges: it is sharp, and never negative."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx and PETSc)

import numpy as np
import ufl
from dolfinx import fem

from fdot_prior.arrays import Floats
from fdot_prior.forms.penalty import diffusivity
from fdot_prior.inverse.settings import PriorSettings, SolverSettings
from fdot_prior.prior.edge_prior import EdgePrior
from fdot_prior.prior.laplacian import WeightedLaplacian
from fdot_prior.solver.inner import Priorconditioner

# The sign term's weight beside the edge penalty, per `EdgePrior.length`.
SIGN_WEIGHT = 0.5
# The share of the peak below which a value counts as zero: while iterating, and once clipped.
SOFT_ZERO, HARD_ZERO = 1e-4, 1e-7
# A median above this share of the peak is a background.
LEAST_BACKGROUND = 2e-3
# With anatomy, tissues may differ as wholes, so the pull towards one background is this weak.
PULL_WITH_ANATOMY = 0.1
# The paper's T = 1e-6 for a peak of 0.1, as a share of the peak.
PAPER_THRESHOLD = 1e-5
# Sharpening looks this many edges around each node, steepens what it finds by this power, and
# raises T by this factor, so that plateaus stay free to bend.
RINGS, STEEPNESS, SLACK = 3, 3, 10


class YieldPrior(EdgePrior):
    """An `EdgePrior` whose M_f may hold the lagged sign term, or be formed for sharper edges.

    Args:
        laplacian: Slow to set up, so the frames of a series share it.
        response: The readings' total response to each node, scaled to sum to the body's volume.
            Weighted by it, the sign term is fixed by the data, and so favours no depth.
    """

    def __init__(
        self,
        laplacian: WeightedLaplacian,
        response: Floats,
        prior: PriorSettings,
        solver: SolverSettings,
        weight: fem.Function | None,
    ) -> None:
        super().__init__(
            laplacian.domain,
            prior.penalty,
            prior.threshold,
            priorconditioner=solver.priorconditioner,
            boundary=prior.boundary,
            weight=weight,
        )
        self._settings = prior
        self._pull = 1.0 if weight is None else PULL_WITH_ANATOMY
        self._laplacian, self._response = laplacian, response
        if solver.method == "paper" and prior.penalty == "tv":
            self._relative_threshold = PAPER_THRESHOLD

    def priorconditioner(self, f: Floats) -> Priorconditioner:
        return self._with_sign_term(f, self.threshold(f))

    def sharpened(self, f: Floats) -> Priorconditioner:
        """The priorconditioner of f with each edge drawn in to its half height.

        Total variation charges a ramp as much as a step, so it leaves edges two or three cells
        wide. This M tells MLSQR to put the whole jump where the ramp crosses its middle.
        """
        high, low = f, f
        for _ in range(RINGS):
            high = self._laplacian.neighbourhood_maximum(high)
            low = -self._laplacian.neighbourhood_maximum(-low)
        height = np.divide(f - low, high - low, out=np.zeros_like(f), where=high > low)
        steeper = height**STEEPNESS / (height**STEEPNESS + (1 - height) ** STEEPNESS)
        f = low + (high - low) * steeper
        return self._with_sign_term(f, SLACK * self.threshold(f))

    def on_support(self, f: Floats) -> Priorconditioner:
        """For corrections to a non-negative f, which leave its zeros alone."""
        c, peak = self._diffusivity(f, SLACK * self.threshold(f)), self._domain.max(f)
        return self._invert(c, self._sign_term(f, HARD_ZERO * peak) if peak > 0 else None)

    def _with_sign_term(self, f: Floats, threshold: float) -> Priorconditioner:
        c, peak = self._diffusivity(f, threshold), self._domain.max(f)
        if not self._settings.nonnegative or peak <= 0:
            return self._invert(c)
        background = self._median(f)
        if background < LEAST_BACKGROUND * peak or self._settings.boundary == "zero":
            return self._invert(c, self._sign_term(f.clip(min=0), SOFT_ZERO * peak))
        # Where all tissue glows, its level takes the place of zero, and the data alone set it.
        pull = self._pull * self._sign_term(f - background, SOFT_ZERO * peak)
        inverse = self._invert(c, pull)
        return replace(inverse, null_vector=np.ones(len(f)))

    def _sign_term(self, f: Floats, zero: float) -> Floats:
        """The lagged form of the integral of |f|: it holds near zero whatever was near zero."""
        return SIGN_WEIGHT / self.length * self._largest_flux() * self._response / np.hypot(f, zero)

    def _median(self, f: Floats) -> float:
        """By volume, or zero if that is negative. Bisection needs no rank to hold all of f."""
        domain, low, high = self._domain, 0.0, self._domain.max(f)
        for _ in range(24):
            middle = (low + high) / 2
            mostly_above = domain.sum(domain.node_volumes[f > middle]) > domain.volume / 2
            low, high = (middle, high) if mostly_above else (low, middle)
        return low

    def _largest_flux(self) -> float:
        """r'(|grad f|), which gives the sign term the penalty's units. For TV it is 1."""
        if self._settings.penalty == "tv":
            return 1.0
        return self._domain.max(self._flux()) or float(self._T.value)

    @cached_property
    def _flux(self) -> Callable[[], Floats]:
        slope = ufl.sqrt(ufl.inner(ufl.grad(self._f), ufl.grad(self._f)))
        c = diffusivity(self._settings.penalty, self._f, self._T)
        return self._domain.cell_evaluator(c * slope)
