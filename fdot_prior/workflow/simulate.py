"""From a case's phantom to the readings that it would give."""

import logging
from pathlib import Path
from shlex import quote
from typing import Any

import numpy as np

from fdot_prior.arrays import Floats
from fdot_prior.case.sections import DataSettings
from fdot_prior.errors import Missing
from fdot_prior.instrument.camera.settings import CameraSettings
from fdot_prior.instrument.camera.shots import require_few_pixels
from fdot_prior.io.readings.camera import STACK_FILES, WAVELENGTHS, write_stacks
from fdot_prior.io.tables.writer import write_readings
from fdot_prior.light.forward_model import ForwardModel
from fdot_prior.light.settings import Precision
from fdot_prior.workflow.channels import listed_pairs, visible_channels
from fdot_prior.workflow.context import staged_output
from fdot_prior.workflow.experiment import Experiment

logger = logging.getLogger(__name__)

DATA_FILE = "data.csv"


def simulate_experiment(
    experiment: Experiment, out: Path, precision: Precision = "double"
) -> list[Path]:
    case, inputs = experiment.case, experiment.inputs
    if case.phantom is None:
        raise Missing("a [phantom] to simulate")
    with staged_output(
        experiment.comm, out, STACK_FILES if case.camera else [DATA_FILE]
    ) as staging:
        experiment.on_root(lambda: (inputs.optics, inputs.layout, inputs.truth))
        if case.camera is None:
            _simulate_fibres(experiment, staging / DATA_FILE, precision)
        else:
            _simulate_images(experiment, case.camera, staging)
        names = experiment.from_root(lambda: sorted(file.name for file in staging.iterdir()))
    if case.data.noise:
        logger.info("The emission has %g %% noise (seed %d)", 100 * case.data.noise, case.data.seed)
    else:
        logger.info("No relative noise is added; data.noise would add some")
    files = [out / name for name in names]
    if case.camera is not None:
        _tell_how_to_read(case.data, files)
    return files


def _tell_how_to_read(data: DataSettings, files: list[Path]) -> None:
    stacks = {file.stem: file for file in files if file.stem in WAVELENGTHS}
    named = {key: path.resolve() for key in stacks if (path := getattr(data, key))}
    if named != {key: file.resolve() for key, file in stacks.items()}:
        keys = " ".join(f"--set {quote(f'data.{key}={stacks[key]}')}" for key in WAVELENGTHS)
        logger.info("The case does not name these stacks. To reconstruct from them, add %s", keys)


def _emission(experiment: Experiment, model: ForwardModel, noise: float) -> Floats:
    def truth() -> Any:
        return experiment.inputs.truth

    ratios = model.simulate(experiment.scatter(truth), noise, experiment.case.data.seed)
    return ratios * model.excitation


def _simulate_fibres(experiment: Experiment, file: Path, precision: Precision) -> None:
    sources, detectors = experiment.layout.sources, experiment.layout.detectors
    assert detectors is not None
    pairs = experiment.from_root(lambda: listed_pairs(experiment.inputs))
    model = experiment.model(detectors, pairs, precision)
    emission = _emission(experiment, model, experiment.case.data.noise or 0.0)
    experiment.on_root(
        lambda: write_readings(file, sources.ids, detectors.ids, pairs, model.excitation, emission)
    )


def _simulate_images(experiment: Experiment, camera: CameraSettings, folder: Path) -> None:
    data, surface = experiment.case.data, experiment.domain.surface

    def trace() -> tuple[Any, ...]:
        shots = experiment.inputs.shots
        require_few_pixels(len(shots), camera.pixels, "simulate fewer, with no binning")
        return visible_channels(shots, surface, grazing_limit=90.0, binning=1)

    seen, pixels, pairs = experiment.from_root(trace)
    model = experiment.model(pixels, pairs, "double")
    excitation, emission = np.zeros((2, *seen.shape))
    excitation[seen], emission[seen] = model.excitation, _emission(experiment, model, 0.0)
    experiment.on_root(
        lambda: write_stacks(folder, camera, excitation, emission, data.noise, data.seed)
    )
