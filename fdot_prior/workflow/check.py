"""`check`: say what a case means and what it still lacks, and draw it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import add
from pathlib import Path

from mpi4py import MPI

import numpy as np

from fdot_prior.arrays import Floats
from fdot_prior.errors import InputError, Missing
from fdot_prior.findings import Finding, verdict
from fdot_prior.instrument.corrections import Corrections
from fdot_prior.instrument.ratio import born_ratios
from fdot_prior.inverse.assessment import constant_ratio, findings_before
from fdot_prior.inverse.separation import separation_findings
from fdot_prior.light.forward_model import ForwardModel
from fdot_prior.light.optics import Optics
from fdot_prior.light.validity import doubts
from fdot_prior.viz.excitation import EXCITATION, ExcitationPlot, draw_excitation
from fdot_prior.viz.instrument import CHECK_FILES, draw_instrument
from fdot_prior.viz.moved_optodes import GEOMETRY_PICTURE, draw_moved_optodes
from fdot_prior.workflow.calibration import case_calibration
from fdot_prior.workflow.context import Record, staged_output
from fdot_prior.workflow.experiment import Experiment, Measured
from fdot_prior.workflow.opening import opened_case
from fdot_prior.workflow.preparation import plain, prepared
from fdot_prior.workflow.spectra import with_bands
from fdot_prior.workflow.tissues import NAMES

# A case with one of these notes can be run, but it is not simply ready.
DEALT_WITH = {
    "broken-optode",
    "swapped-optodes",
    "saturated",
    "dark-noise",
    "bleed-through",
    "optics-fitted",
    "geometry-fitted",
    "dark-offset",
    "attenuated",
}

_NEXT_LINE = "\n" + 10 * " "


def check_case(case: Path, overrides: Sequence[str], out: Path | None) -> Iterator[str]:
    """Yield what it finds, line by line. With `out`, draw the set-up there."""
    with Record() as record, opened_case(case, overrides, MPI.COMM_SELF) as experiment:
        inputs, light = experiment.inputs, _Light(record)
        parts = {
            "Mesh": _mesh,
            "Optics": _optics,
            "Optodes": _optodes,
            "Bands": _bands,
            "Data": _data,
            "Light": light.describe,
            "Method": _method,
            "Dye": _dye,
        }
        missing: dict[str, None] = {}
        done = set()
        for name, describe in parts.items():
            try:
                if line := describe(experiment):
                    yield f"{name + ':':10}{line}"
                done.add(name)
            except Missing as lack:
                missing[str(lack)] = None
        scan, suffixes = inputs.backdrop if "Mesh" in done else None, inputs.case.figures.suffixes
        if out is not None and "Mesh" in done:
            instrument = experiment.instrument if "Optodes" in done else None
            with staged_output(
                MPI.COMM_SELF, out, (*CHECK_FILES, EXCITATION, GEOMETRY_PICTURE)
            ) as staging:
                names = draw_instrument(
                    inputs.mesh, instrument, inputs.case.by_band[0].data, staging, scan, suffixes
                )
                if light.comparison is not None:
                    draw_excitation(light.comparison, staging / EXCITATION)
                    names.append(EXCITATION)
                if light.moved is not None:
                    pixels = inputs.case.camera is not None
                    draw_moved_optodes(
                        inputs.mesh, *light.moved, pixels, staging / GEOMETRY_PICTURE
                    )
                    names.append(GEOMETRY_PICTURE)
            yield f"{'Pictures:':10}{', '.join(str(out / name) for name in names)}"
        yield from (f"Still missing: {lack}" for lack in missing)
        if (judged := verdict(record.findings)) != "good":
            yield f"{'Verdict:':10}{judged}, before any solve. Mend this first:"
            yield from (f"  - {f.message}" for f in record.findings if f.severity != "note")
        elif light.notes:
            yield f"{'Verdict:':10}good, before any solve. Mind these, which a run will deal with:"
            yield from (f"  - {finding.message}" for finding in light.notes)
        elif not missing:
            yield "The case is ready to reconstruct."
        elif (
            "Light" in done and inputs.case.of_dye(0).phantom is not None and not inputs.guesses_mua
        ):
            yield "The case is ready to simulate."


def _mesh(experiment: Experiment) -> str:
    mesh = experiment.inputs.mesh
    extents = " x ".join(f"{x:.4g}" for x in np.ptp(mesh.points[mesh.vertices], axis=0)[: mesh.dim])
    labels = mesh.cell_labels if mesh.node_labels is None else mesh.node_labels
    return (
        f"{len(mesh.points):,} nodes, {len(mesh.cells):,} "
        f"{'triangles' if mesh.dim == 2 else 'tetrahedra'}, {extents} mm, edges of about "
        f"{np.median(mesh.cell_sizes):.2g} mm, "
        + ("no labels" if labels is None else f"labels {', '.join(map(str, np.unique(labels)))}")
    )


def _coefficients(optics: Optics) -> str:
    spans = {name: (np.min(v := getattr(optics, name)), np.max(v)) for name in NAMES}
    return ", ".join(
        f"{name} {low:.4g}" + f" to {high:.4g}" * bool(high > low)
        for name, (low, high) in spans.items()
    )


def _bands(experiment: Experiment) -> str:
    inputs = experiment.inputs
    lines = [
        f"{band.name}: {_coefficients(optics)}"
        for band, optics in zip(inputs.case.bands, inputs.band_optics, strict=True)
    ]
    for name, spectrum in inputs.spectra.items():
        lines.append(f"the spectrum of {name} is {', '.join(f'{s:.3g}' for s in spectrum)}")
    return _NEXT_LINE.join(lines)


def _optics(experiment: Experiment) -> str:
    excitation, emission = map(_coefficients, experiment.inputs.optics)
    shared = experiment.inputs.optics[0] is experiment.inputs.optics[1]
    if not experiment.case.has_excitation:
        return "" if experiment.case.bands else emission
    line = f"{excitation} at both wavelengths" if shared else f"{excitation}; emission {emission}"
    return (
        line + "; mua is not stated, and the fit starts from this" * experiment.inputs.guesses_mua
    )


def _optodes(experiment: Experiment) -> str:
    return experiment.instrument.description()


def _data(experiment: Experiment) -> str:
    names = [f"{band.name}: " for band in experiment.case.bands] or [""]
    lines = (_readings(experiment, band) for band in experiment.bands)
    return _NEXT_LINE.join(map(add, names, lines))


def _readings(experiment: Experiment, measured: Measured) -> str:
    settings, values = (
        measured.settings,
        "ratios" if experiment.case.has_excitation else "photons/s/mm²",
    )
    frames, first = measured.frames, plain(experiment, measured.frames[0])
    blank = measured.blank and plain(experiment, measured.blank)
    ratios = born_ratios(first, Corrections(settings, measured.channels.groups), blank).values
    if not len(ratios := ratios[np.isfinite(ratios)]):
        raise InputError("no reading is left: check instrument.dark and data.blank")
    dropped = ", ".join(f"{count:,} ({cause})" for cause, count in first.dropped.items() if count)
    return (
        (f"{len(frames)} frames; the first has " if len(frames) > 1 else "")
        + f"{len(ratios):,} readings, {values} from {ratios.min():.3g} to {ratios.max():.3g}"
        + (
            f", at {', '.join(f'{f:.4g}' for f in light.frequencies)} MHz"
            if (light := first.modulation)
            else ""
        )
        + (f"; dropped: {dropped}" if dropped else "")
    )


class _Light:
    """The model beside the measured excitation, or alone where the case has no readings yet."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self.notes: list[Finding] = []
        self.comparison: ExcitationPlot | None = None
        self.moved: tuple[list[Floats], list[Floats]] | None = None

    def describe(self, experiment: Experiment) -> str:
        try:
            experiment.measured  # noqa: B018
        except Missing:
            instrument = experiment.instrument
            with (
                experiment.model(instrument.channels(instrument.addresses()), "auto") as single,
                with_bands(experiment, single) as model,
            ):
                for finding in (*doubts(model), *separation_findings(model)):
                    finding.report()
                return _span(model)
        with prepared(experiment, self._record) as ready:
            optics, first = ready.optics, ready.first
            for number, inspection in enumerate(ready.inspections(), 1):
                for finding in findings_before(inspection, ready.model):
                    if number == 1 or finding not in self._record.findings:
                        frame = f"Frame {number}: " * (number > 1)
                        replace(finding, message=frame + finding.message).report()
            if leak := constant_ratio(first):
                leak.report()
            self.notes = [found for found in self._record.findings if found.code in DEALT_WITH]
            if optics.geometry.method != "none":
                self.moved = optics.geometry.places
            if first.agreement is None or first.ratios.excitation is None:
                return _span(optics.model)
            strict = first.agreement.strict
            self.comparison = ExcitationPlot(first.ratios.excitation, strict.expected, first.faulty)
            line = f"the measured excitation differs from the model's by {optics.before:.1%}"
            fitted = [f"mua fitted ({optics.method})"] * (optics.method != "none")
            fitted += ["the optodes moved"] * (self.moved is not None)
            fitted += ["beam light"] * bool(
                optics.model.light == "beam" and optics.after != optics.before
            )
            return f"{line}, and by {optics.after:.1%} with {', '.join(fitted)}" if fitted else line


def _span(model: ForwardModel) -> str:
    if not model.has_excitation:
        return "bioluminescence has no excitation by which to check the optics"
    excitation = model.excitation
    return f"the model's excitation readings span {excitation.min():.3g} to {excitation.max():.3g}"


def _method(experiment: Experiment) -> str:
    prior, solver, inputs = experiment.resolved.prior, experiment.resolved.solver, experiment.inputs
    extras = [key for key in ("nonnegative", "sharpen") if getattr(prior, key)]
    if prior.anatomy and inputs.edge_weights is not None:
        extras.append(f"anatomy (borders in {np.mean(inputs.edge_weights < 0.5):.0%} of cells)")
    return ", ".join([prior.penalty, *extras, f"priorconditioner {solver.priorconditioner}"])


def _dye(experiment: Experiment) -> str:
    calibration = case_calibration(experiment.case.analysis)
    return f"1 µM has a yield of {calibration['factor']:.4g}/mm" if calibration else ""
