"""The result of one frame: what came out, and all that it takes to repeat the run."""

import numpy as np

from fdot_prior.analysis.accuracy import nodal_error, relative_error, true_error
from fdot_prior.analysis.levels import spills, tissue_yield
from fdot_prior.analysis.quantities import quantities
from fdot_prior.analysis.result import NodalImage, Result
from fdot_prior.analysis.summary import History, Summary
from fdot_prior.backend.versions import versions
from fdot_prior.instrument.inspection import Inspection
from fdot_prior.inverse.optics_fit import OpticsFit
from fdot_prior.inverse.reconstruction import Reconstruction
from fdot_prior.io.output.summary_file import FORMAT
from fdot_prior.light.optodes import Optodes
from fdot_prior.mesh.mesh import Mesh
from fdot_prior.workflow.context import Record
from fdot_prior.workflow.entries import (
    add_findings,
    band_entries,
    channels_in_use,
    instrument_entry,
    listed_outliers,
    optics_entry,
)
from fdot_prior.workflow.experiment import Experiment
from fdot_prior.workflow.refined_image import refined_image


def collect(
    experiment: Experiment,
    optics: OpticsFit,
    inspection: Inspection,
    image: Reconstruction,
    record: Record,
) -> Result | None:
    """The whole result of one frame, on rank 0. Collective."""
    case, inputs, instrument = experiment.resolved, experiment.inputs, experiment.instrument
    values, sensitivity = experiment.gather(image.x), experiment.gather(image.sensitivity)
    mua = experiment.gather(optics.mua) if optics.method != "none" else None
    fitted = optics_entry(optics, inspection, experiment.from_root(lambda: inputs.guesses_mua))
    history, bands = _history(experiment, image), band_entries(image)
    refined = refined_image(experiment, image)
    baseline = None if image.baseline is None else experiment.gather(image.baseline)
    if values is None or sensitivity is None:
        return None

    mesh, truth, model = inputs.mesh, inputs.truth, image.term.measurement.model
    finest = refined or NodalImage(mesh, values, sensitivity, truth, baseline)
    levels = {str(name): level for name, level in image.levels.items()}
    moved = spills(mesh, image.levels, tissue_yield(inputs.tissue_shares, levels))
    regions = inputs.regions
    fit, dropped = channels_in_use(inspection, image, model, instrument)
    setup = sum(stage["seconds"] for name, stage in record.stages.items() if name != "solve")
    solve = record.stages["solve"]["seconds"]
    summary: Summary = {
        "format": FORMAT,
        "verdict": "good",
        "findings": [],
        "kind": case.data.kind,
        "optics": fitted | {"emission_factor": image.emission_factor},
        "geometry": {**inputs.layout.registration, **optics.geometry.summary},
        "instrument": instrument_entry(inspection, image),
        "dimension": mesh.dim,
        "space": mesh.space.axes,
        "nodes": len(mesh.points),
        "refined_nodes": None if refined is None else len(refined.mesh.points),
        "measurements": len(fit.measured),
        "dropped": dropped,
        "priorconditioner": image.solver.priorconditioner,
        "operator": model.operator,
        "field_solver": "splines" if model.on_splines else model.fields,
        "precision": model.precision,
        "ranks": model.domain.comm.size,
        "inner_iterations": image.inner_iterations,
        "stop_reason": image.reason,
        "interrupted": image.interrupted,
        "misfit": image.misfit,
        "target_misfit": image.target_misfit,
        "noise": {
            "stated": experiment.noise,
            "estimated": image.misfit if image.target_misfit is None else None,
            "used": image.misfit if image.target_misfit is None else image.noise,
        },
        "threshold": image.threshold,
        "tau": image.tau,
        "levels": levels,
        "error": relative_error(mesh, values, truth),
        "nodal_error": nodal_error(mesh, values, truth),
        "true_error": true_error(finest.mesh, finest.values, case.phantom, inputs.label_volume),
        **quantities(
            finest.mesh, finest.values, finest.sensitivity, finest.baseline, regions, moved
        ),
        "outliers": listed_outliers(fit, instrument, model.band_names),
        "warnings": [],
        "notes": list(record.notes),
        "figures": [],
        "seconds": {"setup": setup, "solve": solve, "total": setup + solve},
        "stages": dict(record.stages),
        "history": history,
        "settings": case.model_dump(mode="json"),
        "seed": case.data.seed,
        "versions": versions(),
    }
    if bands:
        summary["bands"] = bands
    add_findings(summary, record.findings)
    sources, fibres = model.sources, model.detectors
    detectors = in_plane_of(mesh, fibres) if isinstance(fibres, Optodes) else None
    sources = in_plane_of(mesh, sources)
    return Result(
        mesh,
        values,
        sensitivity,
        truth,
        sources,
        detectors,
        fit,
        summary,
        refined=refined,
        mua=mua,
        baseline=baseline,
    )


def _history(experiment: Experiment, image: Reconstruction) -> History:
    """Collective."""
    steps, inputs = image.history, experiment.inputs
    history: History = {
        "misfit": [step.misfit / image.data_norm for step in steps],
        "penalty": [step.penalty for step in steps],
        "inner_misfits": [(step.inner_misfits / image.data_norm).tolist() for step in steps],
        "inner_reasons": [step.inner_reason.value for step in steps],
    }
    if experiment.from_root(lambda: inputs.truth is not None and bool(inputs.truth.any())):
        domain, truth = experiment.domain, experiment.scatter(lambda: np.asarray(inputs.truth))
        size = domain.l2_norm(truth)
        history["error"] = [domain.l2_norm(step.x - truth) / size for step in steps]
    return history


def in_plane_of(mesh: Mesh, optodes: Optodes) -> Optodes:
    """A 2D problem is solved at z = 0, wherever its mesh lies."""
    lift = mesh.points[mesh.vertices[0], 2] if mesh.dim == 2 else 0.0
    return optodes.replace(positions=optodes.positions + np.array([0, 0, lift]))
