"""The default method: one objective, lowered by one loop.

    minimise  |W (g - A u)|^2 / 2 + ln det C / 2 + R(u),      W'W = C^-1,   C = noise + H V H'

u is the compact image of each dye. The background and all nuisances have the columns H and the
prior variances V, and are marginalised. `lagged_diffusivity` takes the steps in u. Between them,
`Descent.update` linearises the readings anew, and finds V, the noise and W. The paper's method is
the same loop without any columns.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np
from scipy.sparse import csr_array

from fdot_prior.arrays import Bools, Floats
from fdot_prior.inverse import defaults
from fdot_prior.inverse.data_fit import DETECTABLE, DataFit
from fdot_prior.inverse.estimate import Estimate
from fdot_prior.inverse.images import Images
from fdot_prior.inverse.light_choice import patches_needed, with_light_for
from fdot_prior.inverse.linearisation import Linearisation
from fdot_prior.solver import lagged
from fdot_prior.solver.bounded import rescaled
from fdot_prior.solver.inner import DataTerm, Prior
from fdot_prior.solver.rules import OuterReason, OuterStep, Rules, SmallStep

# W is formed anew after this many steps at most. The first images are rough. So for as many steps,
# the light stays as it is, and a dark offset, which could take the place of deep dye, is left out.
STEPS_PER_UPDATE = 4
# The steps on the refined mesh are costly, and end at this tolerance.
FINE_TOLERANCE = 0.04


@dataclass(eq=False)
class Descent:
    """One frame's images in the making. Every method is collective.

    Attributes:
        x: The compact images, as `images` holds them.
        fits_emission: Whether the emission's mua is a term.
        history: The steps so far. Each has all dyes' whole yields on the light's mesh.
        endings: The runs of `lagged_diffusivity`: on the input mesh, and on the refined one.
        fit: The marginalised data term. The paper's method has none.
        term: What the steps are given.
    """

    estimate: Estimate
    images: Images
    x: Floats
    fits_emission: bool
    callback: Callable[[OuterStep], object] | None
    inner_callback: Callable[[Floats], object] | None
    history: list[OuterStep] = field(default_factory=list)
    endings: list[lagged.LaggedResult] = field(default_factory=list)
    fit: DataFit | None = None
    term: DataTerm = field(init=False)

    def solve(self, levels: int | None) -> None:
        """Descend on the input mesh, and then on one that is refined `levels` times."""
        rules = defaults.rules(self.images.settings, self.images.solver)
        self.update()
        self._descend(rules, updating=True)
        while (
            patches_needed(self.estimate, self.yields(self.x)) != self.estimate.data.light.patches
        ):
            self.update()
            self.endings.clear()
            self._descend(rules, updating=True)
        if self.fit and not (detected := self.detected()).all():
            self.x = self.x * np.repeat(detected, np.diff([0, *self.images.prior.ends]))
            self.update()
        if rules.warm_start and self.images.prior.norm(self.x):
            images, start = self.images.refined(self.x, levels)
            if self.fit or images.meshes != self.images.meshes:
                self.images, self.x = images, start
                self.term = self._data_term()
                self.x = rescaled(start, self.term).x
                self._descend(replace(rules, softening=0.0, stop=SmallStep(FINE_TOLERANCE)), False)
        self.finish()

    def update(self, changes: Sequence[csr_array] = (), absent: Collection[str] = ()) -> None:
        """Linearise at x, maximise the evidence, and form the data term.

        The images may change freely meanwhile: by default in each of their local parts. The
        `absent` terms stay at zero.
        """
        compact, estimate = self.images.loads(self.x), self.estimate
        has_image = bool(self.history or self.images.prior.norm(self.x))
        is_early = not (changes or self.endings) and len(self.history) + 1 < STEPS_PER_UPDATE
        if estimate.data.adaptive:
            if has_image:
                may_change = not (is_early or changes)
                estimate = with_light_for(estimate, compact, self.fits_emission, may_change)
            changes = changes or [estimate.background.local_parts(u) for u in compact]
            linear = Linearisation(estimate, compact, changes, ["dark"] if is_early else absent)
            self.fit = DataFit(linear)
            self.estimate, predicted = linear.refitted()
            if has_image:
                self.estimate = self.estimate.with_noise_of(predicted, linear.evidence.determined)
        elif has_image and estimate.data.robust:
            self.estimate = estimate.with_noise_of(estimate.data.signal(compact), 0.0)
        self.term = self._data_term()

    def detected(self) -> Bools:
        """Return, for each dye, whether its image explains clearly more than noise could."""
        assert self.fit is not None
        residual, loads = self.term.residual(self.x), self.images.loads(self.x)
        signals = np.array([A.matvec(u) for A, u in zip(self.fit.operators, loads, strict=True)])
        gains = np.sum((residual + signals) ** 2, axis=1) - residual @ residual
        return gains > (DETECTABLE * self.fit.unit) ** 2

    def finish(self) -> None:
        """Give the marginalised unknowns their means for the final images."""
        if self.fit:
            final = self.fit.estimate(self.images.loads(self.x))
            self.estimate = replace(final, noise=self.estimate.noise)
        self.estimate.data.light.close("stepped")

    def yields(self, x: Floats) -> Floats:
        """Return (dyes, nodes): the whole yields on the light's mesh."""
        return self.estimate.baselines + self.images.samples(x)

    def record(self, step: OuterStep) -> None:
        """Take a step's images. Its misfits are stored as shares of the weighted readings."""
        self.x, size = step.x, self.estimate.data_norm
        shares = replace(step, misfit=step.misfit / size, inner_misfits=step.inner_misfits / size)
        self.history.append(replace(shares, x=self.yields(step.x)))
        if self.callback is not None:
            self.callback(replace(step, x=self.history[-1].x[0]))

    def _data_term(self) -> DataTerm:
        estimate, images, noise = self.estimate, self.images, self.estimate.noise
        lower = -images.interpolated(estimate.baselines) if images.settings.nonnegative else -np.inf
        if self.fit:
            A, g, noise_norm = images.operator(self.fit.operators), self.fit.g, self.fit.noise_norm
        else:
            A = images.operator([estimate.data.operators[0].weighted(noise.scaled_weights)])
            g, noise_norm = noise.scaled_weights * estimate.data.g, noise.scaled_norm
        return DataTerm(A, g, noise_norm, tau=self._tau(), lower=lower)

    def _tau(self) -> float:
        if self.fit is None or self.images.solver.tau:
            return self.images.solver.tau
        self.images.weigh(self.x, self.fit.penalty_weights / self.fit.tau)
        return self.fit.tau

    def _descend(self, rules: Rules, updating: bool) -> None:
        """While `updating`, stop only after two small steps with an update between them."""
        images, solver, show = self.images, self.images.solver, self.inner_callback
        updating &= self.estimate.data.adaptive or self.estimate.data.robust
        updated, settled = len(self.history), False

        def revise(last: DataTerm, _: Floats) -> DataTerm:
            nonlocal updated
            due = len(self.history) >= updated + min(updated + 1, STEPS_PER_UPDATE)
            if updating and (due or settled or not self.fit):
                updated = len(self.history)
                self.update()
            elif self.fit:
                self.term = replace(last, tau=self._tau())
            return self.term

        def stop(steps: Sequence[OuterStep]) -> OuterReason | None:
            nonlocal settled
            if self.fit is None:
                return rules.stop(steps)
            # Faint ripples on a background need not settle as an inclusion must.
            share = images.share_of_yield(self.x, self.estimate.baselines)
            self.history[-1] = replace(self.history[-1], change=share * steps[-1].change)
            reason = rules.stop([*steps[:-1], replace(steps[-1], change=self.history[-1].change)])
            if not self.detected().any():
                reason = OuterReason.FLAT
            confirmed, settled = settled or not updating, bool(reason)
            return reason if confirmed else None

        assert solver.eta is not None and solver.max_inner is not None
        lower = self.term.lower if rules.warm_start else None
        with images:
            ending = lagged.lagged_diffusivity(
                self.term.A,
                self.term.g,
                cast(Prior, images.prior) if rules.warm_start else images.prior.priors[0],
                tau=self.term.tau,
                noise_norm=self.term.noise_norm,
                eta=solver.eta,
                max_inner=solver.max_inner,
                max_outer=solver.max_outer,
                priorconditioned=solver.priorconditioner != "none",
                callback=self.record,
                inner_callback=show and (lambda x: show(self.yields(x)[0])),
                rules=replace(rules, lower=lower, revise=revise, stop=stop),
                x0=self.x if images.prior.norm(self.x) else None,
            )
        self.endings.append(replace(ending, history=self.history[-len(ending.history) :]))
