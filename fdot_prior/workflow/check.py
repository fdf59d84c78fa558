"""`check`: say what a case means and what it still lacks, and draw it."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from mpi4py import MPI

import numpy as np

from fdot_prior.errors import Missing
from fdot_prior.instrument.ratio import born_ratios
from fdot_prior.viz.instrument import CHECK_FILES, draw_instrument
from fdot_prior.workflow.context import opened_case, staged_output
from fdot_prior.workflow.experiment import Experiment
from fdot_prior.workflow.tissues import NAMES


def check_case(case: Path, overrides: Sequence[str], out: Path | None) -> Iterator[str]:
    """Yield the findings line by line. With `out`, draw the set-up there."""
    with opened_case(case, overrides, MPI.COMM_SELF) as experiment:
        inputs = experiment.inputs
        missing: dict[str, None] = {}
        done = set()
        for name, describe in _PARTS.items():
            try:
                if line := describe(experiment):
                    yield f"{name + ':':10}{line}"
                done.add(name)
            except Missing as lack:
                missing[str(lack)] = None
        if out is not None and "Mesh" in done:
            instrument = experiment.instrument if "Optodes" in done else None
            with staged_output(MPI.COMM_SELF, out, CHECK_FILES) as staging:
                names = draw_instrument(inputs.mesh, instrument, inputs.case.data, staging)
            yield f"{'Pictures:':10}{', '.join(str(out / name) for name in names)}"
        yield from (f"Still missing: {lack}" for lack in missing)
        if not missing:
            yield "The case is ready to reconstruct."
        elif "Light" in done and inputs.case.phantom is not None:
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


def _optics(experiment: Experiment) -> str:
    def span(values: float) -> str:
        low, high = np.min(values), np.max(values)
        return f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g}"

    excitation, emission = (
        ", ".join(f"{name} {span(getattr(optics, name))}" for name in NAMES)
        for optics in experiment.inputs.optics
    )
    shared = experiment.inputs.optics[0] is experiment.inputs.optics[1]
    return f"{excitation} at both wavelengths" if shared else f"{excitation}; emission {emission}"


def _optodes(experiment: Experiment) -> str:
    return experiment.instrument.description()


def _data(experiment: Experiment) -> str:
    frames = experiment.measured.frames
    first, ratios = frames[0], born_ratios(frames[0], experiment.instrument.bleed_through).values
    dropped = ", ".join(f"{count:,} ({cause})" for cause, count in first.dropped.items() if count)
    return (
        (f"{len(frames)} frames; the first has " if len(frames) > 1 else "")
        + f"{len(ratios):,} readings, ratios from {ratios.min():.3g} to {ratios.max():.3g}"
        + (f"; dropped: {dropped}" if dropped else "")
    )


def _light(experiment: Experiment) -> str:
    instrument = experiment.instrument
    with experiment.model(instrument.channels(instrument.addresses()), "auto") as model:
        excitation = model.excitation
    return f"the model's excitation readings span {excitation.min():.3g} to {excitation.max():.3g}"


def _method(experiment: Experiment) -> str:
    prior, solver, inputs = experiment.resolved.prior, experiment.resolved.solver, experiment.inputs
    extras = [key for key in ("nonnegative", "sharpen") if getattr(prior, key)]
    if prior.anatomy and inputs.edge_weights is not None:
        extras.append(f"anatomy (borders in {np.mean(inputs.edge_weights < 0.5):.0%} of cells)")
    return ", ".join([prior.penalty, *extras, f"priorconditioner {solver.priorconditioner}"])


_PARTS: dict[str, Callable[[Experiment], str]] = {
    "Mesh": _mesh,
    "Optics": _optics,
    "Optodes": _optodes,
    "Data": _data,
    "Light": _light,
    "Method": _method,
}
