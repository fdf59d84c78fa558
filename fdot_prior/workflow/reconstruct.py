"""`reconstruct`: from a case file to a result folder."""

import logging
from functools import partial
from pathlib import Path

import numpy as np

from fdot_prior.analysis.result import Result
from fdot_prior.arrays import Floats, Ints
from fdot_prior.backend.parallel import deferred_interrupt
from fdot_prior.instrument.nirfast_calibration import as_ratios
from fdot_prior.instrument.ratio import Ratios, born_ratios
from fdot_prior.instrument.readings import Readings
from fdot_prior.inverse.reconstruction import Reconstruction, Reconstructor
from fdot_prior.io.output.folder import folder_for_interrupted
from fdot_prior.io.output.results import RESULT_FILES, write_result
from fdot_prior.light.forward_model import ForwardModel
from fdot_prior.light.settings import Precision
from fdot_prior.workflow.collect import collect, warn_of_poor_fit
from fdot_prior.workflow.context import Record, staged_output
from fdot_prior.workflow.experiment import Experiment
from fdot_prior.workflow.progress import step_counter

logger = logging.getLogger(__name__)


def reconstruct_experiment(
    experiment: Experiment, out: Path, record: Record, figures: bool, progress: bool
) -> list[Path]:
    case, folders = experiment.resolved, _frame_folders(experiment, out)
    # The folder is tested before any work, and kept from other runs until the end.
    with (
        staged_output(experiment.comm, folders[0], RESULT_FILES),
        _light_model(experiment, record) as model,
    ):
        reconstructor = Reconstructor(model, case.prior, case.solver, experiment.edge_weight)
        measured, common = experiment.measured, list(record.warnings)
        for folder, readings, rows in zip(folders, measured.frames, measured.rows, strict=True):
            record.warnings = list(common)
            ratios = _ratios(experiment, readings, rows)
            image = _solve(experiment, reconstructor, ratios, rows, progress)
            record.lap("solve")
            result = collect(experiment, model, image, readings, ratios, rows, record)
            if image.interrupted:
                folder = experiment.from_root(partial(folder_for_interrupted, folder))
            with staged_output(experiment.comm, folder, RESULT_FILES) as staging:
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


def _light_model(experiment: Experiment, record: Record) -> ForwardModel:
    inputs = experiment.inputs
    # Whatever can be refused is read before the light is solved for.
    experiment.on_root(lambda: (inputs.optics, inputs.layout, inputs.edge_weights, inputs.truth))
    record.lap("mesh")
    experiment.instrument  # noqa: B018  (timed as a stage of its own)
    record.lap("domain")
    channels = experiment.measured.channels
    record.lap("readings")
    model = experiment.model(channels, field_precision(experiment))
    record.lap("light")
    return model


def _ratios(experiment: Experiment, readings: Readings, rows: Ints) -> Ratios:
    if readings.calibrated:
        readings = as_ratios(readings, experiment.nirfast_excitation[rows])
    return born_ratios(readings, experiment.instrument.bleed_through)


def _solve(
    experiment: Experiment, reconstructor: Reconstructor, ratios: Ratios, rows: Ints, progress: bool
) -> Reconstruction:
    def on_channels(values: Floats) -> Floats:
        spread = np.full(reconstructor.model.shape[0], np.nan)
        spread[rows] = values
        return spread

    sigma = None if ratios.sigma is None else on_channels(ratios.sigma)
    shown = progress and experiment.comm.rank == 0
    with (
        step_counter(reconstructor.solver.max_outer, shown) as on_step,
        deferred_interrupt(experiment.comm) as check_for_interrupt,
    ):
        noise = experiment.case.data.noise
        image = reconstructor.run(
            on_channels(ratios.values), noise, sigma, on_step, check_for_interrupt
        )
    warn_of_poor_fit(image)
    return image


def _store(result: Result | None, folder: Path, record: Record, figures: bool) -> None:
    assert result is not None
    if figures and not result.summary["interrupted"]:
        try:
            from fdot_prior.viz.pictures import draw_result

            result.summary["figures"] = draw_result(result, folder)
        except Exception as error:  # The numbers took long, and must outlive a broken picture.
            logger.warning("The pictures could not be drawn: %s: %s", type(error).__name__, error)
            for unfinished in folder.iterdir():  # On a full disk, the numbers need their room.
                unfinished.unlink()
        result.summary["warnings"] = list(record.warnings)
    write_result(result, folder)
