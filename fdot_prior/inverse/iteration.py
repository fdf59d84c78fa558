"""From a weighted data term to an image: each call of `lagged_diffusivity`, with its rules."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx and PETSc)

import numpy as np
from dolfinx import fem
from scipy.linalg import norm
from scipy.spatial import KDTree

from fdot_prior.arrays import Bools, Floats
from fdot_prior.forms.penalty import PENALTIES
from fdot_prior.inverse import defaults
from fdot_prior.inverse.coarse_fit import CoarseFit
from fdot_prior.inverse.data_term import WeightedTerm
from fdot_prior.inverse.edges import refined_start
from fdot_prior.inverse.refined import Refined
from fdot_prior.inverse.settings import PriorSettings, Refine, SolverSettings
from fdot_prior.inverse.warm_start import WarmStart
from fdot_prior.mesh.domain import Domain
from fdot_prior.mesh.refinement import ImageMesh, RefinedMesh
from fdot_prior.prior.edge_prior import EdgePrior
from fdot_prior.solver import lagged
from fdot_prior.solver.bounded import BoundedSolver, rescaled
from fdot_prior.solver.inner import DataTerm, Iterate
from fdot_prior.solver.operator import Operator
from fdot_prior.solver.rules import OuterReason, OuterStep, Rules, SmallStep
from fdot_prior.solver.stopping import Reason

# In lengths: the one tuned number in the rule for tau.
TAU_LENGTH = 0.7
# In lengths: the compact part lies within this distance of the hats that the evidence kept.
SUPPORT = 12.0
# In lengths: the width of the edge at which every penalty is weighted as total variation is.
EDGE_WIDTH = 5.0
# A stated noise level is aimed at this far inside, since the noise's own norm varies by as much.
MARGIN = 0.025
# An image is sought again if tau changes by this factor.
TAU_CHANGE = 2.0
# The steps on the refined mesh are dear: so many at most, to this tolerance.
FINE_STEPS, FINE_TOLERANCE = 8, 0.04
MOST_REFITS = 3


@dataclass(eq=False)
class Descent:
    """One image in the making. Every method is collective.

    Attributes:
        fit: None for the paper's method.
        baseline: The yield is that plus `compact`, which lies on `mesh`.
        history: The steps so far, each with the whole yield on the light's mesh.
        reason, unfinished: Why the first descent ended, and its last step's relative length.
        resumes: Whether the next descent starts from `compact` and the fit's hats, or from zero.
    """

    solver: "ImageSolver"
    term: WeightedTerm
    fit: CoarseFit | None
    baseline: Floats
    mesh: ImageMesh
    compact: Floats
    callback: Callable[[OuterStep], object] | None
    inner_callback: Callable[[Floats], object] | None
    history: list[OuterStep] = field(default_factory=list)
    reason: OuterReason = OuterReason.FLAT
    refined: Refined | None = None
    warm_start: WarmStart | None = None
    tau: float = 0.0
    unfinished: float = 0.0
    resumes: bool = False

    def descend(self) -> None:
        """On the light's mesh."""
        prior, settings, rules = self.solver.edge_prior, self.solver.settings, self.solver.rules
        draft, self.compact = self.compact, 0.0 * self.compact
        self.reason, self.unfinished = OuterReason.FLAT, 0.0
        if self._nothing_compact and not settings.tau:
            return self._record_as_it_is()
        prior.movable, start = self._support(), None
        if self.fit and self.resumes and rules.warm_start:
            start = (draft + self.fit.means("hats") @ self.fit.parts.hats) * prior.movable
            rules = replace(rules, softening=0.0)
        self.reason = self._descend(prior, rules, settings.max_outer, start)
        self.tau, self.unfinished = self.history[-1].tau, self.history[-1].change
        return None

    def use(self, fit: CoarseFit) -> None:
        """Take a fit's weights and baseline."""
        # A draft makes up for a baseline, for gains and for missing hats, which leaves a poor local
        # minimum. A far lower tau frees it from the last.
        gains = fit.term.nuisances.spreads.get("gains", 0.0) > fit.term.uncertainty.found_noise
        freed = self.fit is not None and _tau_fall(fit, self.fit) > TAU_CHANGE
        traps = ("levels", "smooth") if freed else ("levels", "smooth", "hats")
        alone = not (gains or any(fit.means(name).any() for name in traps))
        self.resumes = alone and bool(fit.means("inclusions").any())
        self.term, self.fit, settings = fit.term, fit, self.solver.prior_settings
        self.solver.edge_prior.length = fit.parts.sight.length
        self.baseline = fit.baseline.clip(min=0) if settings.nonnegative else fit.baseline

    def keeps(self, compact: Floats, earlier: CoarseFit) -> bool:
        """Take this image if it suits the fit in use, though it was found with an `earlier` one."""
        fit, term = self.fit, self.term
        assert fit is not None
        own, best = (norm(term.g - term.A.matvec(fit.baseline + u)) for u in (compact, fit.compact))
        if not (fit.evidence.noise and earlier.evidence.noise):
            return True
        self.compact = compact
        return bool(
            own <= (1 + MARGIN) * best and 1 / TAU_CHANGE < _tau_fall(fit, earlier) < TAU_CHANGE
        )

    def refine(self) -> None:
        """Refine at the edges, and descend again."""
        prior, coarse = self.solver.edge_prior, self.compact
        if not (self.solver.rules.warm_start and prior.norm(coarse)):
            return
        goal = self._data_term(prior, coarse).misfit(coarse)
        self.mesh, start = refined_start(self.mesh, prior, coarse, self.solver.levels)
        rules = replace(self.solver.rules, softening=0.0, stop=SmallStep(FINE_TOLERANCE))
        if start is coarse and not self.fit:
            return
        with self.solver.prior_on(self.mesh) as fine:
            self._descend(fine, rules, FINE_STEPS, rescaled(start, self._data_term(fine, start)).x)
        self.warm_start = WarmStart(self.mesh, self.compact)
        self._to_light_mesh(goal)

    def from_shapes(self, mesh: ImageMesh, compact: Floats) -> None:
        """Take an image that is finished already."""
        self.mesh, self.compact = mesh, compact
        self._record_as_it_is()
        self._to_light_mesh(self.history[-1].misfit)

    @property
    def _nothing_compact(self) -> bool:
        return self.fit is not None and not self.fit.has_compact

    def _support(self) -> Bools:
        domain, fit, settings = self.mesh.light, self.fit, self.solver.prior_settings
        movable = ~domain.on_boundary if settings.boundary == "zero" else self.mesh.inner
        if fit is None or self._nothing_compact or not settings.sharpen:
            return movable
        hats, reach = (
            fit.parts.centres[fit.parts.amounts(fit.compact) > 0],
            SUPPORT * fit.parts.sight.length,
        )
        distances = KDTree(hats).query(domain.points[:, : domain.dim], distance_upper_bound=reach)[
            0
        ]
        return movable & np.isfinite(distances)

    def _tau(self, prior: EdgePrior, u: Floats) -> float:
        """The one rule: tau = 0.7 sigma l |W A f| / (the integral of f), for f in one hat."""
        if self.fit is None or self.solver.settings.tau:
            return self.solver.settings.tau
        tau = TAU_LENGTH * self.fit.evidence.noise * prior.length * self.fit.signal_per_amount
        slope, T = self.mesh.domain.max(np.abs(u)) / (EDGE_WIDTH * prior.length), prior.threshold(u)
        r = PENALTIES[self.solver.prior_settings.penalty]
        return tau * slope / float(r(slope**2, T) - r(0.0, T)) if slope else tau

    def _data_term(self, prior: EdgePrior, u: Floats) -> DataTerm:
        """For the compact part, on its own mesh."""
        term, mesh, noise = self.term, self.mesh, self.term.noise_norm
        lower = -mesh.interpolate(self.baseline).clip(min=0)
        if self.fit and noise:
            # What the other parts have fitted of the noise is gone.
            fitted = np.delete(self.fit.evidence.determined, self.fit.columns("hats")).sum()
            noise *= (1 - MARGIN) * np.sqrt(max(1 - fitted / np.count_nonzero(term.weights), 0.0))
        return DataTerm(
            _on(mesh, term.A),
            term.g - term.A.matvec(self.fit.baseline) if self.fit else term.g,
            noise,
            tau=self._tau(prior, u),
            lower=lower if self.solver.prior_settings.nonnegative else -np.inf,
        )

    def _descend(
        self, prior: EdgePrior, rules: Rules, steps: int, x0: Floats | None
    ) -> OuterReason:
        def whole(u: Floats) -> Floats:
            return self.baseline + self.mesh.sample(u)

        def revise(last: DataTerm, u: Floats) -> DataTerm:
            before, f = self.term, self.baseline + self.mesh.load(u)
            learns = self.fit is None and before.measurement.robust
            self.term = before.learnt(f, before.nuisances) if learns else before.revised(f)
            if self.term is before:
                return replace(last, tau=self._tau(prior, u))
            return self._data_term(prior, u)

        def record(step: OuterStep) -> None:
            self.compact = step.x
            self._record(replace(step, x=whole(step.x)))

        settings, show = self.solver.settings, self.inner_callback
        first = self._data_term(prior, self.compact if x0 is None else x0)
        assert settings.eta is not None and settings.max_inner is not None
        return lagged.lagged_diffusivity(
            first.A,
            first.g,
            prior,
            tau=first.tau,
            noise_norm=first.noise_norm,
            eta=settings.eta,
            max_inner=settings.max_inner,
            max_outer=steps,
            priorconditioned=settings.priorconditioner != "none",
            callback=record,
            inner_callback=show and (lambda u: show(whole(u))),
            rules=replace(rules, lower=first.lower if rules.warm_start else None, revise=revise),
            x0=x0,
        ).reason

    def _to_light_mesh(self, goal: float) -> None:
        """The refined image's values at the light's nodes hold a little more or less than it does.

        So they are changed as little as brings their misfit down to `goal`, or near to it.
        """
        if not isinstance(self.mesh, RefinedMesh):
            return
        self.refined = Refined.of(self.mesh, self.baseline, self.compact)
        u, prior = self.mesh.sample(self.compact), self.solver.edge_prior
        self.mesh, R = ImageMesh(self.mesh.light), prior.frozen(u, 0.0)
        term = self._data_term(prior, u)
        term, best = replace(term, tau=term.tau / 10, noise_norm=goal), Iterate.at(term, u)
        solve, signs = (
            BoundedSolver(prior.dot, 1.0, self.solver.settings.max_inner or 0),
            np.sign(u),
        )
        for _ in range(MOST_REFITS):
            u = best.x
            model = 0.0 * u, R.slopes(u)[1] / (np.abs(u) + R.resolution)
            new, inner = solve.within_bounds(term, R, best, signs != 0, model, signs)
            best = new if new.misfit < best.misfit else best
            self.compact, x = best.x, self.baseline + best.x
            self._record(OuterStep(x, best.misfit, R.value(best.x), inner.misfits, inner.reason))
            if best is not new or best.misfit <= (1 + MARGIN) * goal:
                break

    def _record_as_it_is(self) -> None:
        term, u = self.term, self.compact
        misfit = float(norm(term.g - term.A.matvec(self.baseline + self.mesh.load(u))))
        x = self.baseline + self.mesh.sample(u)
        self._record(OuterStep(x, misfit, 0.0, np.array([misfit]), Reason.SETTLED))
        if self.inner_callback is not None:  # It is where Ctrl-C takes effect.
            self.inner_callback(x)

    def _record(self, step: OuterStep) -> None:
        self.history.append(step)
        if self.callback is not None:
            self.callback(step)


class ImageSolver:
    """A prior and its rules, set up once for any number of data terms. Collective."""

    def __init__(
        self,
        domain: Domain,
        prior: PriorSettings,
        solver: SolverSettings,
        edge_weight: fem.Function | None,
        refine: Refine,
    ) -> None:
        """The settings have been through `defaults.resolve`."""
        self.prior_settings, self.settings, self._weight = prior, solver, edge_weight
        self.levels, self.rules = (
            defaults.refinements(refine, prior, solver),
            defaults.rules(prior, solver),
        )
        self.edge_prior, self._light = self._prior(domain, edge_weight), domain

    def begin(
        self,
        term: WeightedTerm,
        callback: Callable[[OuterStep], object] | None,
        inner_callback: Callable[[Floats], object] | None,
    ) -> Descent:
        zero, mesh = np.zeros(self._light.size), ImageMesh(self._light)
        return Descent(self, term, None, zero, mesh, zero, callback, inner_callback)

    def prior_on(self, mesh: ImageMesh) -> EdgePrior:
        """The same R, for images that are zero outside the window of `mesh`."""
        whole = self.edge_prior
        if not isinstance(mesh, RefinedMesh):
            return whole
        prior = self._prior(mesh.domain, self._weight and mesh.inherit(self._weight))
        prior.length, prior.contrast_weight = whole.length, whole.contrast_weight
        prior.movable = prior.movable & mesh.inner
        return prior

    def _prior(self, domain: Domain, weight: fem.Function | None) -> EdgePrior:
        settings, name = self.prior_settings, self.settings.priorconditioner
        prior = EdgePrior(
            domain,
            settings.penalty,
            settings.threshold,
            priorconditioner="auto" if name == "none" else name,
            boundary=settings.boundary,
            weight=weight,
            sharpen=bool(settings.sharpen),
        )
        special = defaults.WARM_THRESHOLDS if self.rules.warm_start else defaults.PAPER_THRESHOLDS
        prior.relative_threshold = special.get(settings.penalty, prior.relative_threshold)
        return prior


def _tau_fall(fit: CoarseFit, earlier: CoarseFit) -> float:
    """In units of the noise, tau falls as the signal rises."""
    now, then = (each.signal_per_amount / (each.evidence.noise or 1.0) for each in (fit, earlier))
    return now / then


def _on(mesh: ImageMesh, A: Operator) -> Operator:
    """A for images on `mesh`."""
    if not isinstance(mesh, RefinedMesh):
        return A
    # Uneven values, so that no node's share cancels.
    uneven = np.random.default_rng(0).uniform(1, 2, mesh.domain.size)
    return Operator(
        (A.shape[0], mesh.domain.size),
        lambda u: A.matvec(mesh.load(u)),
        lambda y: mesh.load_transposed(A.rmatvec(y)),
        focus=lambda nodes: A.focus(mesh.load(uneven * nodes) != 0),
    )
