"""The contents of summary.json: what came out, and all that it takes to repeat the run."""

import logging
from typing import Any

import numpy as np

from fdot_prior.analysis.inclusions import find_inclusions
from fdot_prior.analysis.result import Result
from fdot_prior.analysis.tissues import tissue_means
from fdot_prior.arrays import Floats
from fdot_prior.backend.versions import versions
from fdot_prior.case.sections import Case
from fdot_prior.instrument.readings import Readings
from fdot_prior.inverse.reconstruction import Reconstruction
from fdot_prior.io.output.results import FORMAT
from fdot_prior.light.forward_model import ForwardModel
from fdot_prior.mesh.mesh import Mesh
from fdot_prior.workflow.context import Record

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


def summarise(
    result: Result,
    image: Reconstruction,
    step_errors: list[float],
    readings: Readings,
    model: ForwardModel,
    case: Case,
    record: Record,
) -> dict[str, Any]:
    mesh, truth, steps = result.mesh, result.truth, image.history
    known = truth is not None and truth.any()
    setup = sum(stage["seconds"] for name, stage in record.stages.items() if name != "solve")
    solve = record.stages["solve"]["seconds"]
    estimated = image.misfit if image.target_misfit is None else None
    return {
        "format": FORMAT,
        "nodes": len(mesh.points),
        "measurements": len(result.fit.measured),
        "dropped": readings.dropped,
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
            "estimated": estimated,
            "used": image.misfit if image.target_misfit is None else image.noise,
        },
        "threshold": image.threshold,
        "error": relative_error(mesh, result.values, truth) if known else None,
        "nodal_error": _nodal_error(mesh, result.values, truth) if known else None,
        "inclusions": find_inclusions(mesh, result.values, result.sensitivity),
        "tissues": tissue_means(mesh, result.values),
        "outliers": _outliers(result),
        "warnings": list(record.warnings),
        "notes": list(record.notes),
        "seconds": {"setup": setup, "solve": solve, "total": setup + solve},
        "stages": dict(record.stages),
        "history": {
            "misfit": [step.misfit / image.data_norm for step in steps],
            "penalty": [step.penalty for step in steps],
            "inner_misfits": [(step.inner_misfits / image.data_norm).tolist() for step in steps],
            "inner_reasons": [step.inner_reason.value for step in steps],
            **({"error": step_errors} if known else {}),
        },
        "settings": case.model_dump(mode="json"),
        "seed": case.data.seed,
        "versions": versions(),
    }


def relative_error(mesh: Mesh, values: Floats, truth: Any) -> float:
    return mesh.l2_norm(values - truth) / mesh.l2_norm(truth)


def _nodal_error(mesh: Mesh, values: Floats, truth: Any) -> float:
    used = mesh.vertices
    return float(np.linalg.norm((values - truth)[used]) / np.linalg.norm(truth[used]))


def _outliers(result: Result) -> list[dict[str, Any]]:
    fit, sources, detectors = result.fit, result.sources, result.detectors
    listed = []
    for channel in np.flatnonzero(fit.outlier)[:MOST_LISTED_OUTLIERS]:
        first, second = fit.pairs[channel]
        if detectors is None:
            assert fit.image_shape is not None
            row, column = divmod(second, fit.image_shape[2])
            names = f"image {first + 1}", f"row {row}, column {column}"
        else:
            names = sources.ids[first], detectors.ids[second]
        values = float(fit.measured[channel]), float(fit.predicted[channel])
        keys = ("source", "detector", "measured", "predicted")
        listed.append(dict(zip(keys, (*names, *values), strict=True)))
    return listed
