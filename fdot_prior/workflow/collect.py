"""The result of one frame: what came out, and all that it takes to repeat the run."""

import logging

import numpy as np

from fdot_prior.analysis.accuracy import nodal_error, relative_error, true_error
from fdot_prior.analysis.quantities import quantities
from fdot_prior.analysis.result import Fit, Result
from fdot_prior.analysis.summary import History, Outlier, Summary
from fdot_prior.arrays import Ints
from fdot_prior.backend.versions import versions
from fdot_prior.instrument.interface import Instrument
from fdot_prior.instrument.ratio import Ratios
from fdot_prior.instrument.readings import Readings
from fdot_prior.inverse.reconstruction import Reconstruction
from fdot_prior.io.output.results import FORMAT
from fdot_prior.light.forward_model import ForwardModel
from fdot_prior.light.optodes import Optodes
from fdot_prior.mesh.mesh import Mesh
from fdot_prior.workflow.context import Record
from fdot_prior.workflow.experiment import Experiment

logger = logging.getLogger(__name__)

# The readings file marks every outlier; the summary lists this many.
MOST_LISTED_OUTLIERS = 500
# A misfit this many times the discrepancy bound is worth a warning.
UNREACHED = 1.1


def warn_of_poor_fit(image: Reconstruction) -> None:
    if count := np.count_nonzero(image.outlier):
        logger.warning(
            "%d channels look dead or saturated, and were left out; the result lists them", count
        )
    if not np.nan_to_num(image.predicted).any():
        logger.warning("The image is empty: the readings show no fluorescence")
    target = image.target_misfit
    if target and image.misfit > UNREACHED * target and not image.interrupted:
        logger.warning(
            "The noise level was not reached: the misfit stays at %.3g %%, against %.3g %%."
            " The rest is model error or further noise, and was left unfitted",
            *(100 * image.misfit, 100 * target),
        )
    if image.misfit > 0.5:
        logger.warning(
            "The image leaves %.0f %% of the readings unexplained, so do not trust it. Check the "
            "optics, the optodes' positions and their numbering",
            100 * image.misfit,
        )


def collect(
    experiment: Experiment,
    model: ForwardModel,
    image: Reconstruction,
    readings: Readings,
    ratios: Ratios,
    rows: Ints,
    record: Record,
) -> Result | None:
    """The whole result of one frame, on rank 0. Collective."""
    case, inputs, instrument = experiment.resolved, experiment.inputs, experiment.instrument
    values, sensitivity = experiment.gather(image.x), experiment.gather(image.sensitivity)
    history = _history(experiment, image)
    if values is None or sensitivity is None:
        return None

    mesh, truth, used = inputs.mesh, inputs.truth, model.excitation[rows] > 0
    unlit = {"no light in the model": int(np.sum(~used))} if not used.all() else {}
    predicted, outlier = image.predicted[rows[used]], image.outlier[rows[used]]
    addresses, measured = readings.addresses[used], ratios.values[used]
    fit = Fit(addresses, measured, predicted, outlier, instrument.image_shape)
    setup = sum(stage["seconds"] for name, stage in record.stages.items() if name != "solve")
    solve = record.stages["solve"]["seconds"]
    summary: Summary = {
        "format": FORMAT,
        "nodes": len(mesh.points),
        "measurements": len(fit.measured),
        "dropped": readings.dropped | unlit,
        "priorconditioner": image.solver.priorconditioner,
        "operator": model.operator,
        "field_solver": model.fields,
        "precision": model.precision,
        "ranks": model.domain.comm.size,
        "inner_iterations": image.inner_iterations,
        "stop_reason": image.reason,
        "interrupted": image.interrupted,
        "misfit": image.misfit,
        "target_misfit": image.target_misfit,
        "noise": {
            "stated": case.data.noise,
            "estimated": image.misfit if image.target_misfit is None else None,
            "used": image.misfit if image.target_misfit is None else image.noise,
        },
        "threshold": image.threshold,
        "error": relative_error(mesh, values, truth),
        "nodal_error": nodal_error(mesh, values, truth),
        "true_error": true_error(mesh, values, case.phantom),
        **quantities(mesh, values, sensitivity),
        "outliers": _outliers(fit, instrument),
        "warnings": list(record.warnings),
        "notes": list(record.notes),
        "figures": [],
        "seconds": {"setup": setup, "solve": solve, "total": setup + solve},
        "stages": dict(record.stages),
        "history": history,
        "settings": case.model_dump(mode="json"),
        "seed": case.data.seed,
        "versions": versions(),
    }
    sources, fibres = model.sources, model.detectors
    detectors = _in_plane_of(mesh, fibres) if isinstance(fibres, Optodes) else None
    sources = _in_plane_of(mesh, sources)
    return Result(mesh, values, sensitivity, truth, sources, detectors, fit, summary)


def _history(experiment: Experiment, image: Reconstruction) -> History:
    """Collective; the errors are on rank 0."""
    steps, inputs = image.history, experiment.inputs
    history: History = {
        "misfit": [step.misfit / image.data_norm for step in steps],
        "penalty": [step.penalty for step in steps],
        "inner_misfits": [(step.inner_misfits / image.data_norm).tolist() for step in steps],
        "inner_reasons": [step.inner_reason.value for step in steps],
    }
    for step in steps if experiment.case.phantom else ():
        iterate = experiment.gather(step.x)
        error = None if iterate is None else relative_error(inputs.mesh, iterate, inputs.truth)
        if error is not None:
            history.setdefault("error", []).append(error)
    return history


def _in_plane_of(mesh: Mesh, optodes: Optodes) -> Optodes:
    """A 2D problem is solved at z = 0, wherever its mesh lies."""
    lift = mesh.points[mesh.vertices[0], 2] if mesh.dim == 2 else 0.0
    return optodes.replace(positions=optodes.positions + np.array([0, 0, lift]))


def _outliers(fit: Fit, instrument: Instrument) -> list[Outlier]:
    listed = []
    for channel in np.flatnonzero(fit.outlier)[:MOST_LISTED_OUTLIERS]:
        source, detector = instrument.names(*fit.addresses[channel].tolist())
        measured, predicted = float(fit.measured[channel]), float(fit.predicted[channel])
        listed.append(
            Outlier(source=source, detector=detector, measured=measured, predicted=predicted)
        )
    return listed
