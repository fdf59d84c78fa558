"""Algorithm 3 for fDOT: from a forward model and its readings to an image."""

from collections.abc import Callable, Mapping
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
from fdot_prior.findings import Finding, Verdict, collected, verdict
from fdot_prior.instrument.array_readings import array_readings, by_band
from fdot_prior.instrument.bands import stacked
from fdot_prior.instrument.channel_layout import ChannelLayout
from fdot_prior.instrument.data import Status
from fdot_prior.instrument.inspection import Frame, Inspection, in_our_convention, inspect
from fdot_prior.instrument.noise_model import NOMINAL_NOISE
from fdot_prior.instrument.settings import InstrumentSettings
from fdot_prior.inverse import defaults
from fdot_prior.inverse.assessment import (
    UNFINISHED,
    findings_after,
    findings_before,
    of_the_evidence,
    of_the_solver,
)
from fdot_prior.inverse.background import Background, label_shares
from fdot_prior.inverse.emission import Light, emission_findings
from fdot_prior.inverse.estimate import Estimate
from fdot_prior.inverse.frames import Template
from fdot_prior.inverse.images import Images
from fdot_prior.inverse.instrument_fit import InstrumentFit
from fdot_prior.inverse.lifetime_image import LifetimeImage
from fdot_prior.inverse.light_choice import first_patches
from fdot_prior.inverse.loop import Descent
from fdot_prior.inverse.measurement import assumed_noise, measurement
from fdot_prior.inverse.modulated_data import ModulatedMeasurement
from fdot_prior.inverse.refined import Refined, matched_samples
from fdot_prior.inverse.sensitivity import Sight
from fdot_prior.inverse.settings import PriorSettings, Refine, SolverSettings
from fdot_prior.light.forward_model import ForwardModel
from fdot_prior.mesh.refinement import ImageMesh, RefinedMesh
from fdot_prior.solver.inner import DataTerm
from fdot_prior.solver.rules import OuterStep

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
        term: The weighted data term of the compact part, as the last step had it.
        refined: The yield on its own mesh, refined at its edges: `x`, `function` and `points`.
            None if nothing was refined.
        baseline: The part of x that is not compact: `levels` and the smooth background. None with
            the paper's method.
        emission_factors: The fitted factor on the model's mua at the emission, for each band.
        tau: The typical weight of R in the dye.
        fit, weighting: The state of the solve, which `estimate` and `descent` give.
        template: What a later frame may start from.
        dye: The number of this image's dye.
        labels: Those that were given to `reconstruct`.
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
    term: DataTerm
    refined: Refined | None
    template: Template | None
    decay: LifetimeImage | None = None
    baseline: Floats | None = None
    emission_factors: tuple[float, ...] = (1.0,)
    tau: float = 0.0
    fit: Estimate | None = None
    weighting: Descent | None = None
    others: Mapping[str, "Reconstruction"] = field(default_factory=dict)
    dye: int = 0
    labels: fem.Function | None = None

    @property
    def descent(self) -> Descent:
        assert self.weighting is not None
        return self.weighting

    @property
    def estimate(self) -> Estimate:
        return self.descent.estimate

    @property
    def emission_factor(self) -> float:
        """The first of `emission_factors`."""
        return self.emission_factors[0]

    @property
    def levels(self) -> dict[str | int, float]:
        """In 1/mm: of the "body", and beyond that of the "skin" and of each label, where kept."""
        pairs = zip(self.estimate.background.names, self.estimate.levels[self.dye], strict=True)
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
        without = None if empty is None else array_readings(band, empty, lit, None, "blank")
        layout = ChannelLayout.of(band, readings.emission)
        frames.append(
            Frame(readings, layout, instrument or InstrumentSettings(), without, robust, lifetimes)
        )
    with collected() as earlier:
        frames = in_our_convention(frames, model.bands[0])
    inspection = stacked([inspect(frame, model.bands[0]) for frame in frames], model.band_names)
    image = reconstructor.run(inspection, noise, callback, inner_callback, start)
    others = {name: replace(own, labels=labels) for name, own in image.others.items()}
    return replace(image, findings=(*earlier, *image.findings), labels=labels, others=others)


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
        self._levels = defaults.refinements(refine, self.prior, self.solver)
        self._light = Light.of(model, first_patches(model, self.solver))
        meshes = [ImageMesh(model.domain)] * len(model.spectra)
        self._images = Images(meshes, self.prior, self.solver, edge_weight)
        # No penalty holds a tissue's level back, so it would fit more closely than eta allows.
        has_levels = solver.eta in (None, 1) or prior.tissues is True
        self._tissues, self._fit_emission = tissues if tissues and has_levels else {}, fit_emission

    def run(
        self,
        inspection: Inspection,
        noise: float | None,
        callback: Callable[[OuterStep], object] | None = None,
        inner_callback: Callable[[Floats], object] | None = None,
        start: Reconstruction | None = None,
    ) -> Reconstruction:
        """The image of one frame. Its findings are reported as they become known."""
        # A series keeps the emission's mua that it has found.
        earlier = start.estimate.data.light if start and self._fit_emission else self._light
        is_found = earlier.given is self.model and bool(earlier.logarithms.any())
        estimate = self._first_estimate(earlier if is_found else self._light, inspection, noise)
        assumed = filter(None, [assumed_noise(inspection, noise)])
        before = (*findings_before(inspection, self.model), *assumed)
        for finding in before:
            finding.report()
        fits_emission = self._fit_emission and not (is_found or inspection.mixed_up)
        begin = partial(Descent, estimate, callback=callback, inner_callback=inner_callback)
        template, interrupted = self._template(start, inspection), False
        with single_blas_thread():
            try:
                if template:
                    descent = begin(template.images, template.x, False)
                if not (template and template.serves(descent)):
                    descent = begin(
                        self._images, np.zeros(self._images.prior.ends[-1]), fits_emission
                    )
                    descent.solve(self._levels)
                    template = Template.of(descent)
            except KeyboardInterrupt:
                if not descent.history:
                    raise
                interrupted = True
            image = self._result(descent, template, interrupted)
        after = () if inspection.mixed_up else image.findings
        for finding in after:
            finding.report()
        judged = partial(replace, findings=(*self.model.findings, *before, *after))
        return judged(image, others={name: judged(own) for name, own in image.others.items()})

    def _template(self, start: Reconstruction | None, inspection: Inspection) -> Template | None:
        """An earlier image serves only for the same problem. With phases, its lifetime may not."""
        if start is None or start.template is None or inspection.data.phasors is not None:
            return None
        same = (start.prior, start.solver) == (self.prior, self.solver)
        same &= start.template.images.edge_weight is self._images.edge_weight
        same &= len(start.template.images.meshes) == len(self._images.meshes)
        same &= self._tissues.keys() == start.descent.estimate.background.tissues
        is_lit = self.solver.method == "auto" and start.template.images.prior.norm(start.template.x)
        return start.template if same and is_lit else None

    def _first_estimate(
        self, light: Light, inspection: Inspection, noise: float | None
    ) -> Estimate:
        data = measurement(light, inspection, noise, self.solver)
        if (phasors := inspection.data.phasors) is not None:
            lifetimes = inspection.frame.lifetimes
            data = ModulatedMeasurement.of(data, phasors, lifetimes, self.solver.priorconditioner)
        noise_model = data.noise
        if self.prior.penalty == "tikhonov":  # A smooth image cannot follow the faintest readings.
            noise_model = replace(noise_model, least_floor=NOMINAL_NOISE / 2)
        sight = Sight.through(data.model, data.noise.used)
        if data.adaptive:
            for prior in self._images.prior.priors:
                prior.length = sight.length
        return Estimate(
            data, Background.of(self.model.domain, sight, self.prior, self._tissues), noise_model
        )

    def _result(
        self, descent: Descent, template: Template | None, interrupted: bool
    ) -> Reconstruction:
        """All dyes' images are judged together."""
        estimate, images, domain = descent.estimate, descent.images, self.model.domain
        data, weights, x = estimate.data, estimate.noise.scaled_weights, descent.x
        if self.prior.nonnegative:  # The background has moved a little since the last step.
            x = np.maximum(x, -images.interpolated(estimate.baselines))
        yields: Floats = estimate.baselines + matched_samples(
            estimate, images.samples(x), images.loads(x)
        )
        yields = descent.history[-1].x if interrupted else yields
        yields = yields.clip(min=0) if self.prior.nonnegative else yields
        predicted = [A.matvec(f) for A, f in zip(data.operators, yields, strict=True)]
        whole, size = np.sum(predicted, axis=0), estimate.data_norm
        instrument = InstrumentFit.of(estimate, whole)
        misfit = float(norm(weights * (data.g - whole - instrument.added))) / size
        noise = estimate.noise.scaled_norm and estimate.noise.scaled_norm / size
        findings, reason, decay = [UNFINISHED], INTERRUPTED, None
        if not interrupted:
            decay, reason = LifetimeImage.beside(yields[0], estimate), _reason(descent)
            target = noise and noise * (self.solver.eta or 1.0)
            findings = [
                *findings_after(estimate, instrument, whole, misfit, target),
                *of_the_solver(descent.endings, self.prior, self.solver),
                *of_the_evidence(descent.fit, yields),
                *emission_findings(self.model, estimate.emission_logarithms),
                *(decay.findings() if decay else ()),
            ]
        sight = estimate.background.sight
        if not data.adaptive:
            sight = Sight.of(domain, data.operators[0].rmatvec(weights))
        factors = np.exp(np.broadcast_to(estimate.emission_logarithms, data.layout.bands))
        readings = data.readings.marked(estimate.noise.outlier, Status.OUTLIER)
        steps = [
            replace(s, misfit=size * s.misfit, inner_misfits=size * s.inner_misfits)
            for s in descent.history
        ]
        each = zip(yields, estimate.baselines, images.meshes, images.prior.split(x), strict=True)
        first, *others = (
            Reconstruction(
                x=f,
                function=domain.function(f),
                predicted=predicted[k],
                instrument=replace(instrument, added=instrument.added + (whole - predicted[k])),
                findings=tuple(findings),
                misfit=misfit,
                noise=noise,
                outlier=readings.has(Status.CLIPPED, Status.FAULTY, Status.OUTLIER),
                sensitivity=sight.sensitivity,
                history=[replace(step, x=step.x[k]) for step in steps],
                data_norm=size,
                reason=reason,
                threshold=self._images.prior.priors[k].threshold(f - baseline),
                prior=self.prior,
                solver=self.solver,
                term=descent.term,
                refined=Refined.of(mesh, baseline, u) if isinstance(mesh, RefinedMesh) else None,
                template=template,
                decay=decay,
                baseline=baseline if data.adaptive else None,
                emission_factors=tuple(factors.tolist()),
                tau=max(descent.term.tau, steps[-1].tau),
                fit=estimate,
                weighting=descent,
                dye=k,
            )
            for k, (f, baseline, mesh, u) in enumerate(each)
        )
        return replace(first, others=dict(zip(self.model.dye_names[1:], others, strict=True)))


def _reason(descent: Descent) -> str:
    """Return why the steps ended on each mesh, as a sentence."""
    if not descent.endings:
        return "Converged with new levels for an earlier frame's image"
    first, *refined = (run.reason.after(len(run.history)) for run in descent.endings)
    return first + "".join(
        f"; then on the refined image, {own[0].lower()}{own[1:]}" for own in refined
    )
