"""From a case file to a result folder."""

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from tqdm import tqdm

from fdot_prior.analysis.result import Fit, Result
from fdot_prior.arrays import Floats, Ints
from fdot_prior.backend.parallel import deferred_interrupt
from fdot_prior.instrument.readings import Readings
from fdot_prior.inverse.defaults import require_noise_level
from fdot_prior.inverse.reconstruction import Reconstruction, Reconstructor
from fdot_prior.io.output.results import RESULT_FILES, write_result
from fdot_prior.light.optodes import Optodes
from fdot_prior.light.settings import Precision
from fdot_prior.solver.lagged import OuterStep
from fdot_prior.workflow.channels import Channels, calibration, measured_channels
from fdot_prior.workflow.context import Record, staged_output
from fdot_prior.workflow.experiment import Experiment
from fdot_prior.workflow.summary import relative_error, summarise, warn_of_poor_fit

logger = logging.getLogger(__name__)


def reconstruct_experiment(
    experiment: Experiment, out: Path, record: Record, figures: bool, progress: bool
) -> list[Path]:
    folders = _frame_folders(experiment, out)
    with staged_output(experiment.comm, folders[0], RESULT_FILES):
        pass  # An unwritable folder is refused before any work.
    channels, reconstructor = _set_up(experiment, record)
    common = list(record.warnings)
    for folder, (readings, rows) in zip(folders, channels.frames, strict=True):
        with staged_output(experiment.comm, folder, RESULT_FILES) as staging:
            record.warnings = list(common)
            readings = _as_ratios(experiment, readings, reconstructor.model.excitation[rows])
            image = _solve(experiment, reconstructor, readings, rows, progress)
            record.lap("solve")
            result = _collect(experiment, reconstructor, image, channels, readings, rows, record)
            experiment.on_root(partial(_store, result, staging, record, figures))
        if image.interrupted:
            logger.warning("Interrupted. The last finished outer iterate is in %s", folder)
            raise KeyboardInterrupt
        record.lap("output")
        record.stages.clear()
    return folders


def _frame_folders(experiment: Experiment, out: Path) -> list[Path]:
    files = experiment.case.data.file
    if not isinstance(files, tuple):
        return [out]
    digits = len(str(len(files)))
    return [out / f"{number:0{digits}}-{file.stem}" for number, file in enumerate(files, 1)]


def field_precision(experiment: Experiment) -> Precision:
    """Cholesky is the exact reference; beside a V-cycle, single precision's error is nothing."""
    solver = experiment.resolved.solver
    exact = solver.priorconditioner in ("cholesky", "none")
    return "double" if exact and solver.precision == "auto" else solver.precision


def _set_up(experiment: Experiment, record: Record) -> tuple[Channels, Reconstructor]:
    case, inputs = experiment.resolved, experiment.inputs
    # Whatever can be refused is read before the light is solved for.
    experiment.on_root(lambda: (inputs.optics, inputs.layout, inputs.edge_weights, inputs.truth))
    record.lap("mesh")
    channels = measured_channels(experiment)
    for readings, rows in channels.frames:
        known = case.data.noise is not None or readings.sigma is not None
        require_noise_level(known, len(rows), case.solver)
    record.lap("readings")
    experiment.domain.surface  # noqa: B018  (timed as a stage of its own)
    record.lap("domain")
    model = experiment.model(channels.detectors, channels.pairs, field_precision(experiment))
    record.lap("light")
    return channels, Reconstructor(model, case.prior, case.solver, experiment.edge_weight)


def _as_ratios(experiment: Experiment, readings: Readings, excitation: Floats) -> Readings:
    if not readings.calibrated:
        return readings
    scale = experiment.from_root(lambda: calibration(experiment.inputs.optics[0], excitation))
    sigma = None if readings.sigma is None else readings.sigma / scale
    return replace(readings, ratio=readings.ratio / scale, sigma=sigma, calibrated=False)


def _solve(
    experiment: Experiment,
    reconstructor: Reconstructor,
    readings: Readings,
    rows: Ints,
    progress: bool,
) -> Reconstruction:
    def on_channels(values: Floats) -> Floats:
        spread = np.full(reconstructor.model.shape[0], np.nan)
        spread[rows] = values
        return spread

    bar = tqdm(
        desc="Reconstructing",
        total=reconstructor.solver.max_outer,
        disable=not progress or experiment.comm.rank > 0,
        bar_format="{desc} |{bar:25}| step {n_fmt}, {elapsed}{postfix}",
    )

    def on_step(step: OuterStep) -> None:
        bar.total = max(bar.total, bar.n + 2)
        bar.set_postfix_str(f"{step.iterations} inner iterations", refresh=False)
        bar.update()

    sigma = None if readings.sigma is None else on_channels(readings.sigma)
    with bar, deferred_interrupt(experiment.comm) as check_for_interrupt:
        image = reconstructor.run(
            on_channels(readings.ratio),
            experiment.case.data.noise,
            sigma,
            on_step,
            check_for_interrupt,
        )
        bar.total = bar.n
    warn_of_poor_fit(image)
    return image


def _collect(
    experiment: Experiment,
    reconstructor: Reconstructor,
    image: Reconstruction,
    channels: Channels,
    readings: Readings,
    rows: Ints,
    record: Record,
) -> Result | None:
    """The whole result, on rank 0."""
    model, inputs = reconstructor.model, experiment.inputs
    values, sensitivity = experiment.gather(image.x), experiment.gather(image.sensitivity)
    errors = []
    for step in image.history if experiment.case.phantom else ():
        iterate = experiment.gather(step.x)
        if iterate is not None and inputs.truth is not None and inputs.truth.any():
            errors.append(relative_error(inputs.mesh, iterate, inputs.truth))
    if values is None or sensitivity is None:
        return None

    used = model.excitation[rows] > 0
    if unlit := int(np.sum(~used)):
        readings = replace(readings, dropped=readings.dropped | {"no light in the model": unlit})
    predicted, outlier = image.predicted[rows[used]], image.outlier[rows[used]]
    fit = Fit(readings.pairs[used], readings.ratio[used], predicted, outlier, channels.image_shape)
    sources = _in_mesh_plane(model.sources, experiment)
    fibres = model.detectors if isinstance(model.detectors, Optodes) else None
    detectors = fibres and _in_mesh_plane(fibres, experiment)
    result = Result(inputs.mesh, values, sensitivity, inputs.truth, sources, detectors, fit, {})
    summary = summarise(result, image, errors, readings, model, experiment.resolved, record)
    return replace(result, summary=summary)


def _in_mesh_plane(optodes: Optodes, experiment: Experiment) -> Optodes:
    """A 2D problem is solved at z = 0, wherever its mesh lies."""
    mesh = experiment.inputs.mesh
    lift = mesh.points[mesh.vertices[0], 2] if mesh.dim == 2 else 0.0
    return optodes.replace(positions=optodes.positions + np.array([0, 0, lift]))


def _store(result: Result | None, folder: Path, record: Record, figures: bool) -> None:
    assert result is not None
    result.summary["figures"] = []
    if figures and not result.summary["interrupted"]:
        try:
            from fdot_prior.viz.pictures import draw_result

            result.summary["figures"] = draw_result(result, folder)
        except Exception as error:  # The numbers took long, and must outlive a broken picture.
            logger.warning("The pictures could not be drawn: %s: %s", type(error).__name__, error)
        result.summary["warnings"] = list(record.warnings)
    write_result(result, folder)
