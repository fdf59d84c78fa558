"""Algorithm 3 for fDOT: from a forward model and its readings to an image."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx and PETSc)

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike
from scipy.linalg import norm

from fdot_prior.arrays import Bools, Floats
from fdot_prior.backend.parallel import single_blas_thread
from fdot_prior.errors import InputError
from fdot_prior.findings import Finding, Verdict, by_name, collected, verdict
from fdot_prior.instrument.array_readings import array_readings, by_band
from fdot_prior.instrument.bands import stacked
from fdot_prior.instrument.channel_layout import ChannelLayout
from fdot_prior.instrument.inspection import Frame, Inspection, in_our_convention, inspect
from fdot_prior.instrument.instrument_fit import InstrumentFit
from fdot_prior.instrument.settings import InstrumentSettings
from fdot_prior.inverse import defaults
from fdot_prior.inverse.assessment import (
    UNFINISHED,
    findings_after,
    findings_before,
    of_the_evidence,
    of_the_solver,
)
from fdot_prior.inverse.coarse_fit import CoarseFit
from fdot_prior.inverse.data_term import Measurement, WeightedTerm, separate_terms
from fdot_prior.inverse.iteration import Descent, ImageSolver
from fdot_prior.inverse.lifetime_image import LifetimeImage
from fdot_prior.inverse.measurement import assumed_noise, measurement
from fdot_prior.inverse.patch_choice import needs_more_patches, try_patches
from fdot_prior.inverse.refined import Refined
from fdot_prior.inverse.sensitivity import Sight
from fdot_prior.inverse.settings import PriorSettings, Refine, SolverSettings
from fdot_prior.inverse.warm_start import WarmStart
from fdot_prior.inverse.weighting import Weighting
from fdot_prior.inverse.yield_parts import label_shares
from fdot_prior.light.forward_model import ForwardModel
from fdot_prior.solver.rules import OuterStep

# The yield is sought at most this many times, until it suits its lifetime.
LIFETIME_ROUNDS = 3
# And again this often at most, until it suits its weights.
WEIGHT_ROUNDS = 2
INTERRUPTED = "Interrupted: this is the last finished step"


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """An image and how it was reached. Nodal arrays hold the entries that this rank owns.

    Attributes:
        x: The fluorescence yield, in 1/mm.
        function: The same as a `dolfinx.fem.Function`.
        predicted: The ratios that x gives.
        instrument: The leak, gains and dark noise. `instrument.added` completes `predicted`.
        findings: What was noticed, each with its cause and cure. They decide the `verdict`.
        misfit: What is left of g, over g, both weighted. Without a stated noise level, this is the
            estimate of noise plus model error.
        noise: The same for the noise, if its level was known.
        outlier: The readings that were judged dead or saturated, and left out.
        sensitivity: How well the readings see each node, from 0 to 1.
        history: Each outer step; misfits there are relative to `data_norm`, which is |W g|.
        reason: Why the outer steps ended, as a sentence.
        threshold: The T of the last iterate.
        prior, solver: The settings, with every default filled in.
        term: The data term, as last revised.
        refined: The yield on its own mesh, refined at its edges: `x`, `function` and `points`.
            None if nothing was refined.
        baseline: The part of x that is not compact: `levels` and the smooth background. None with
            the paper's method.
        emission_factors: The fitted factor on the model's mua at the emission, for each band.
        tau: The weight of R.
        fit: The coarse model, whose evidence gave the weights.
        template, weighting: What a later frame may start from.
        decay: What the phases of modulated light gave. See `lifetime` and `dyes`.
        others: The images of a `SpectralModel`'s further dyes, by name. This is its first dye's.
    """

    x: Floats
    function: fem.Function
    predicted: Floats
    instrument: InstrumentFit
    findings: tuple[Finding, ...]
    misfit: float
    noise: float | None
    outlier: Bools
    sensitivity: Floats
    history: list[OuterStep]
    data_norm: float
    reason: str
    threshold: float
    prior: PriorSettings
    solver: SolverSettings
    term: WeightedTerm
    refined: Refined | None
    template: WarmStart | None
    decay: LifetimeImage | None = None
    baseline: Floats | None = None
    emission_factors: tuple[float, ...] = (1.0,)
    tau: float = 0.0
    fit: CoarseFit | None = None
    weighting: Weighting | None = None
    others: Mapping[str, "Reconstruction"] = field(default_factory=dict)

    @property
    def emission_factor(self) -> float:
        """The first of `emission_factors`."""
        return self.emission_factors[0]

    @property
    def levels(self) -> dict[str | int, float]:
        """In 1/mm: of the "body", and beyond that of the "skin" and of each label, where kept."""
        pairs = (
            zip(self.fit.parts.levels, self.fit.means("levels"), strict=True) if self.fit else ()
        )
        return {name: float(level) for name, level in pairs if level}

    @property
    def lifetime(self) -> Floats | None:
        """In ns; NaN where there is too little dye. None for continuous light."""
        return self.decay.blanked if self.decay else None

    @property
    def dyes(self) -> tuple[Floats, ...] | None:
        """The yield of each dye, if there are several spectra, or two `lifetimes`."""
        if self.others:
            return self.x, *(other.x for other in self.others.values())
        return self.decay.dyes if self.decay else None

    @property
    def verdict(self) -> Verdict:
        """One of "good", "doubtful" and "bad"."""
        return verdict(self.findings)

    @property
    def inner_iterations(self) -> list[int]:
        return [step.iterations for step in self.history]

    @property
    def target_misfit(self) -> float | None:
        """The discrepancy rule's bound on `misfit`."""
        return None if self.noise is None else self.noise * (self.solver.eta or 1.0)

    @property
    def interrupted(self) -> bool:
        return self.reason == INTERRUPTED


def reconstruct(
    model: ForwardModel,
    g: ArrayLike,
    noise: float | None = None,
    *,
    sigma: ArrayLike | None = None,
    excitation: ArrayLike | None = None,
    blank: ArrayLike | None = None,
    lifetimes: tuple[float, float] | None = None,
    instrument: InstrumentSettings | None = None,
    prior: PriorSettings | None = None,
    solver: SolverSettings | None = None,
    edge_weight: fem.Function | None = None,
    refine: Refine = "auto",
    start: Reconstruction | None = None,
    callback: Callable[[OuterStep], object] | None = None,
    inner_callback: Callable[[Floats], object] | None = None,
    labels: fem.Function | None = None,
    fit_emission: bool = True,
) -> Reconstruction:
    """Recover the yield from the ratios g, one for each of the model's pairs. Collective.

    Args:
        g: NaN marks a missing reading. For a `ModulatedModel`, g, `excitation` and `blank` are
            complex, with one row for each frequency. For a `SpectralModel`, they and `sigma`
            have one row for each band; `excitation` may be one row for all.
        noise: The relative standard deviation of the readings. With neither this nor `sigma`,
            it is estimated.
        sigma: The standard deviation of each reading.
        excitation: The readings by which g was divided. They show dark noise, faulty optodes and
            wrong optics; `fit_optics` mends the last.
        blank: The ratios of a measurement without dye.
        lifetimes: Of two dyes, in ns, for an image of each. They need a `ModulatedModel`.
        instrument, prior, solver: The case file's sections of these names.
        edge_weight: A cell-wise constant Function: 1 in general, less where an edge is likely.
        refine: How many times to halve the cells at the image's edges, as `image.refine`.
        start: An earlier frame's result, from the same model and settings. If its inclusions
            explain g at new levels, the search starts there, and takes far less time.
        callback: Called with each `OuterStep`.
        inner_callback: Called with each inner iterate.
        labels: The tissue of each cell, as a cell-wise constant Function. Each may get a level.
        fit_emission: Fit a factor on the emission's mua, where the readings ask for one.

    A KeyboardInterrupt after the first outer step returns that far, marked as `interrupted`.
    """
    if start is not None and start.function.function_space is not model.domain.space:
        raise InputError("start must be a result of the same model")
    settings, tissues = (
        (prior or PriorSettings(), solver or SolverSettings()),
        label_shares(model.domain, labels),
    )
    reconstructor = Reconstructor(model, *settings, edge_weight, refine, tissues, fit_emission)
    frames, robust = [], bool(reconstructor.solver.robust)
    for band, (own, lit, deviations, empty) in by_band(model, g, excitation, sigma, blank):
        readings = array_readings(band, own, lit, deviations)
        without = None if empty is None else array_readings(band, empty, None, None, "blank")
        layout = ChannelLayout.of(band, readings.emission)
        frames.append(
            Frame(readings, layout, instrument or InstrumentSettings(), without, robust, lifetimes)
        )
    with collected() as earlier:
        frames = in_our_convention(frames, model.bands[0])
    inspection = stacked([inspect(frame, model.bands[0]) for frame in frames], model.band_names)
    image = reconstructor.run(inspection, noise, callback, inner_callback, start)
    return replace(image, findings=(*earlier, *image.findings))


class Reconstructor:
    """A model and a prior, set up once for any number of frames. Collective."""

    def __init__(
        self,
        model: ForwardModel,
        prior: PriorSettings,
        solver: SolverSettings,
        edge_weight: fem.Function | None,
        refine: Refine = 0,
        tissues: Mapping[int, Floats] | None = None,
        fit_emission: bool = True,
    ) -> None:
        """`tissues` holds each label's share of each node."""
        if prior.anatomy and edge_weight is None:
            raise InputError("prior.anatomy reads a case's files; from Python, give edge_weight")
        self.model = model
        self.prior, self.solver = defaults.resolve(prior, solver)
        defaults.require_as_built(self.solver, model)
        try_patches(model, self.solver)
        self._images = [
            ImageSolver(model.domain, self.prior, self.solver, edge_weight, refine)
            for _ in model.spectra
        ]
        self._weights = Weighting(model, self.prior, tissues or {}, fit_emission)

    def run(
        self,
        inspection: Inspection,
        noise: float | None,
        callback: Callable[[OuterStep], object] | None = None,
        inner_callback: Callable[[Floats], object] | None = None,
        start: Reconstruction | None = None,
    ) -> Reconstruction:
        """The image of one frame. Its findings are reported as they become known."""
        measure = partial(
            measurement,
            inspection=inspection,
            noise=noise,
            solver=self.solver,
            smooth=self.prior.penalty == "tikhonov",
        )
        term = measure(self._weights.follow(start.weighting if start else None)).term()
        assumed = filter(None, [assumed_noise(inspection, noise)])
        before = (*findings_before(inspection, self.model), *assumed)
        for finding in before:
            finding.report()
        # With phases, the data term needs all the steps to learn the lifetime.
        earlier = [start, *start.others.values()] if start else []
        warm = [
            own.template for own in earlier if own.template and inspection.ratios.phasors is None
        ]
        with single_blas_thread():
            image = self._solve(term, measure, warm, callback, inner_callback)
            while not image.interrupted and needs_more_patches(image.term, image.x):
                self._weights.forget()
                term = measure(image.term.measurement.model).term()
                image = self._solve(term, measure, warm, callback, inner_callback)
            for left in reversed(range(LIFETIME_ROUNDS)):
                if image.interrupted or not (decay := LifetimeImage.beside(image.x, image.term)):
                    break
                if decay.again is None or not left:
                    image = replace(
                        image, decay=decay, findings=(*image.findings, *decay.findings())
                    )
                    break
                image = self._solve(decay.again, None, [], callback, inner_callback)
        after = () if inspection.mixed_up else image.findings
        for finding in after:
            finding.report()
        faulty = inspection.faulty & inspection.frame.robust
        findings = (*self.model.findings, *before, *after)
        judged = partial(replace, findings=findings, outlier=image.outlier | faulty)
        return judged(image, others={name: judged(own) for name, own in image.others.items()})

    def _solve(
        self,
        term: WeightedTerm,
        measure: Callable[[ForwardModel], Measurement] | None,
        warm: Sequence[WarmStart],
        callback: Callable[[OuterStep], object] | None,
        inner_callback: Callable[[Floats], object] | None,
    ) -> Reconstruction:
        """The weights from the evidence, and then the image. It reports nothing."""
        descents = [images.begin(term, callback, inner_callback) for images in self._images]
        followed = False
        try:
            with ExitStack() as stack:
                for images in self._images:
                    stack.enter_context(images.edge_prior)
                followed = len(warm) == len(descents) and self._follow(descents, warm)
                if not followed:
                    self._find(descents, measure)
            ending = " from an earlier frame's image" * followed
            reasons = [own.reason.after(len(own.history)) + ending for own in descents]
        except KeyboardInterrupt:
            if not all(own.history for own in descents):
                raise
            reasons = [INTERRUPTED] * len(descents)
        return self._result(
            descents, reasons, warm if followed else [d.warm_start for d in descents]
        )

    def _find(
        self, descents: Sequence[Descent], measure: Callable[[ForwardModel], Measurement] | None
    ) -> None:
        """The evidence and the images in turn: each fit is offered the last images as drafts.

        The fit holds all dyes. Each dye's descent then finds its shape, beside the others' fit.
        """
        first = descents[0]
        if first.term.measurement.adaptive:
            _use(descents, self._weights.coarse_model(first.term).fit(first.term, None))
        for descent in descents:
            descent.descend()
        for _ in range(WEIGHT_ROUNDS if first.fit else 0):
            term, earlier = first.term, [descent.fit for descent in descents]
            drafts = [WarmStart(descent.mesh, descent.compact, True) for descent in descents]
            fit = self._weights.coarse_model(term).fit(term, [d.offer for d in drafts], earlier[0])
            if measure and self._weights.fit_emission(fit, measure):
                # The drafts have made up for the wrong absorption.
                first.term = measure(self._weights.model).term()
                return self._find(descents, None)
            _use(descents, fit)
            unsettled = [
                descent
                for descent, draft, own, last in zip(
                    descents, drafts, fit.dyes, earlier, strict=True
                )
                if not (last and descent.keeps(draft.at_levels(own.means("inclusions")), last))
            ]
            for descent in descents:
                if descent in unsettled or not (descent.fit and descent.fit.has_compact):
                    descent.descend()
            if not unsettled:
                break
        for descent in descents:
            descent.refine()
        return None

    def _follow(self, descents: Sequence[Descent], warm: Sequence[WarmStart]) -> bool:
        """Take an earlier frame's inclusions at new levels, unless the evidence asks for more."""
        term = descents[0].term
        fit = self._weights.coarse_model(term).fit(term, [own.offer for own in warm])
        is_new = any(own.means(name).any() for own in fit.dyes for name in ("hats", "changes"))
        if is_new or not any(own.has_compact for own in fit.dyes):
            return False
        _use(descents, fit)
        for descent, start, own in zip(descents, warm, fit.dyes, strict=True):
            descent.from_shapes(start.mesh, start.at_levels(own.means("inclusions")))
        return True

    def _result(
        self, descents: Sequence[Descent], reasons: Sequence[str], warm: Sequence[WarmStart | None]
    ) -> Reconstruction:
        """All dyes' images are judged together."""
        term, domain, names = descents[0].term.of_dye(0), self.model.domain, self.model.dye_names
        yields = [descent.history[-1].x for descent in descents]
        terms, data = separate_terms(term, yields), term.measurement
        predicted = [own.measurement.A.matvec(x) for own, x in zip(terms, yields, strict=True)]
        whole = np.sum(predicted, axis=0)
        instrument = InstrumentFit.of(
            term.nuisances, whole, term.uncertainty, term.outlier, data.usable
        )
        misfit = float(norm(term.weights * (data.g - whole - instrument.added))) / term.data_norm
        noise = None if term.noise_norm is None else term.noise_norm / term.data_norm
        findings = [UNFINISHED]
        if INTERRUPTED not in reasons:
            target = noise and noise * (self.solver.eta or 1.0)
            of_dyes = [
                [
                    *of_the_solver(own.reason, own.unfinished, self.prior, self.solver),
                    *of_the_evidence(own.fit, x),
                ]
                for own, x in zip(descents, yields, strict=True)
            ]
            findings = [
                *findings_after(term, instrument, whole, misfit, target),
                *by_name(of_dyes, [f"Dye {name}" for name in names]),
                *self._weights.findings,
            ]
        first, *others = (
            Reconstruction(
                x=x,
                function=domain.function(x),
                predicted=predicted[k],
                instrument=replace(instrument, added=instrument.added + (whole - predicted[k])),
                findings=tuple(findings),
                misfit=misfit,
                noise=noise,
                outlier=term.outlier,
                sensitivity=(
                    own.fit.parts.sight
                    if own.fit
                    else Sight.of(domain, data.A.rmatvec(term.weights))
                ).sensitivity,
                history=own.history,
                data_norm=term.data_norm,
                reason=reasons[k],
                threshold=own.solver.edge_prior.threshold(x - own.baseline),
                prior=self.prior,
                solver=self.solver,
                term=terms[k],
                refined=own.refined,
                baseline=own.baseline if own.fit else None,
                emission_factors=tuple(self._weights.emission_factors.tolist()),
                tau=own.tau,
                fit=own.fit,
                weighting=self._weights,
                template=warm[k]
                or (WarmStart(own.mesh, own.compact) if len(descents) > 1 else None),
            )
            for k, (own, x) in enumerate(zip(descents, yields, strict=True))
        )
        return replace(first, others=dict(zip(names[1:], others, strict=True)))


def _use(descents: Sequence[Descent], fit: CoarseFit) -> None:
    for descent, own in zip(descents, fit.separated(), strict=True):
        descent.use(own)
