"""`check`: say what a case means and what it still lacks, and draw it."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from math import dist
from pathlib import Path

from mpi4py import MPI

import numpy as np

from fdot_prior.errors import Missing
from fdot_prior.instrument.camera.view import look_all
from fdot_prior.inverse.defaults import require_noise_level
from fdot_prior.io.readings.images import read_stack, stack_exists
from fdot_prior.light.optodes import Optodes
from fdot_prior.light.placement import skin_contacts
from fdot_prior.viz.setup_pictures import SETUP_FILES, draw_outline_overlay, draw_setup
from fdot_prior.workflow.channels import listed_pairs, measured_channels, visible_channels
from fdot_prior.workflow.context import opened_case, staged_output
from fdot_prior.workflow.experiment import Experiment
from fdot_prior.workflow.tissues import NAMES

OUTLINE = "outline.png"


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
            with staged_output(MPI.COMM_SELF, out, (*SETUP_FILES, OUTLINE)) as staging:
                names = _draw(experiment, staging, with_optodes="Optodes" in done)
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
    def described(optodes: Optodes, name: str) -> str:
        widest = optodes.widths.max()
        return f"{len(optodes)} {name} ({f'Gaussian, {widest:g} mm' if widest else 'points'})"

    layout, camera = experiment.layout, experiment.case.camera
    sources = described(layout.sources, "sources")
    if camera is not None:
        columns, rows = camera.pixels
        return f"{sources}, {len(experiment.inputs.shots)} images of {columns} x {rows} pixels"
    assert layout.detectors is not None
    return f"{sources}, {described(layout.detectors, 'detectors')}"


def _data(experiment: Experiment) -> str:
    case, frames = experiment.resolved, measured_channels(experiment).frames
    for readings, rows in frames:
        known = case.data.noise is not None or readings.sigma is not None
        require_noise_level(known, len(rows), case.solver)
    first = frames[0][0]
    dropped = ", ".join(f"{count:,} ({cause})" for cause, count in first.dropped.items() if count)
    return (
        (f"{len(frames)} frames; the first has " if len(frames) > 1 else "")
        + f"{len(first.ratio):,} readings, ratios from {first.ratio.min():.3g} to "
        + f"{first.ratio.max():.3g}"
        + (f"; dropped: {dropped}" if dropped else "")
    )


def _light(experiment: Experiment) -> str:
    if (camera := experiment.case.camera) is None:
        detectors, pairs = experiment.layout.detectors, listed_pairs(experiment.inputs)
        assert detectors is not None
        model = experiment.model(detectors, pairs, "auto")
    else:
        shots, surface = experiment.inputs.shots, experiment.domain.surface
        _, pixels, pairs = visible_channels(shots, surface, camera.grazing_limit, camera.binning)
        model = experiment.model(pixels, pairs, "auto")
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


def _draw(experiment: Experiment, folder: Path, with_optodes: bool) -> list[str]:
    inputs = experiment.inputs
    draw = partial(draw_setup, inputs.mesh, folder=folder)
    if not with_optodes:
        return draw(None, None)
    if inputs.case.camera is None:
        return draw(inputs.layout.sources, inputs.layout.detectors)
    cameras = dict.fromkeys(shot.camera for shot in inputs.shots)
    middle = inputs.mesh.points.mean(axis=0)
    frames = [(c.position, c.direction, c.corners(dist(middle, c.position) / 4)) for c in cameras]
    positions, directions, corners = map(np.array, zip(*frames, strict=True))
    sources = inputs.layout.sources
    if sources.placement == "beam":
        spots = skin_contacts(experiment.domain.surface, sources)
        sources = sources.replace(positions=[spot.point for spot in spots])
    names = draw(sources, None, cameras=(positions, directions, corners))
    return names + _draw_outline(experiment, folder)


def _draw_outline(experiment: Experiment, folder: Path) -> list[str]:
    camera, stack = experiment.case.camera, experiment.case.data.excitation
    if camera is None or stack is None or not stack_exists(stack):
        return []
    shots, surface = experiment.inputs.shots, experiment.domain.surface
    images = read_stack(stack, (len(shots), camera.pixels[1], camera.pixels[0]))
    views = look_all(shots, surface.points, surface.facets, grazing_limit=90.0)
    draw_outline_overlay(images, np.array([~view.missed for view in views]), folder / OUTLINE)
    return [OUTLINE]
