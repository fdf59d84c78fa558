"""`reconstruct`: from a case file to a result folder."""

import logging
import re
from contextlib import ExitStack, suppress
from functools import cache, partial
from itertools import zip_longest
from pathlib import Path

from fdot_prior.analysis.calibration import add_dye
from fdot_prior.analysis.levels import with_sharp_levels
from fdot_prior.analysis.result import Result
from fdot_prior.backend.parallel import deferred_interrupt
from fdot_prior.findings import report
from fdot_prior.instrument.inspection import Inspection
from fdot_prior.inverse.reconstruction import Reconstruction, Reconstructor
from fdot_prior.io.output.folder import SUMMARY, folder_for_interrupted, output_folder
from fdot_prior.io.output.results import RESULT_FILES, write_result
from fdot_prior.io.output.summary_file import write_json
from fdot_prior.mesh.sampling import image_grid, on_voxels
from fdot_prior.mesh.volume import Volume
from fdot_prior.viz.offscreen import Renderer
from fdot_prior.workflow.calibration import case_calibration
from fdot_prior.workflow.collect import collect
from fdot_prior.workflow.context import Record, staged_output
from fdot_prior.workflow.dyes import dye_folders, with_all_dyes
from fdot_prior.workflow.entries import add_findings
from fdot_prior.workflow.experiment import Experiment
from fdot_prior.workflow.inputs import Inputs
from fdot_prior.workflow.intervals import add_case_intervals
from fdot_prior.workflow.lifetimes import with_lifetimes
from fdot_prior.workflow.preparation import Prepared, prepared
from fdot_prior.workflow.progress import step_counter
from fdot_prior.workflow.series import store_series

logger = logging.getLogger(__name__)


def reconstruct_experiment(
    experiment: Experiment,
    out: Path,
    record: Record,
    figures: bool,
    progress: bool,
    renderer: Renderer | None = None,
) -> list[Path]:
    case, folders = experiment.resolved, _frame_folders(experiment, out)
    dyes = range(len(case.dyes) or 1)
    calibrations = experiment.on_root(
        lambda: [case_calibration(case.of_dye(k).analysis) for k in dyes]
    )
    # The folder is tested before any work, and kept from other runs until the end.
    with ExitStack() as stack:
        staging = stack.enter_context(staged_output(experiment.comm, out, RESULT_FILES))
        places = [dye_folders(folder, out, case.dyes) for folder in folders]
        experiment.on_root(partial(_test_folders, [each for own in places for each in own]))
        if figures and not renderer and experiment.comm.rank == 0:
            with suppress(OSError):  # It then fails again with the pictures, and costs only those.
                renderer = stack.enter_context(Renderer())
        ready = stack.enter_context(prepared(experiment, record))
        model, common = ready.model, list(record.findings)
        inputs = experiment.inputs
        scan = experiment.on_root(lambda: inputs.backdrop)
        reconstructor = Reconstructor(
            model,
            case.prior,
            case.solver,
            experiment.edge_weight,
            case.image.refine,
            experiment.tissues,
            case.optics.fit != "none",
        )
        of_dyes = [experiment.of_dye(dye) for dye in dyes]
        experiment.on_root(lambda: [own.inputs.truth for own in of_dyes])
        stored: list[list[Path]] = []
        image: Reconstruction | None = None
        for place, inspection in zip(places, ready.inspections(), strict=True):
            record.findings[:] = common
            image = _solve(experiment, reconstructor, inspection, image, progress)
            record.lap("solve")
            found = [
                _analysed(own, ready, inspection, each, record)
                for own, each in zip(of_dyes, [image, *image.others.values()], strict=True)
            ]
            staged = [staging / folder.relative_to(out) for folder in place]
            results = [result for result in found if result is not None]
            for result, calibration in zip(results, calibrations or (), strict=True):
                if calibration is not None:
                    add_dye(result.summary, calibration)
            results = with_all_dyes(results, model, staged) if results and case.dyes else results
            for result, folder in zip_longest(results, staged):
                experiment.on_root(
                    partial(_store, result, folder, record, figures, inputs, renderer)
                )
            if image.interrupted:
                break
            stored.append(staged)
            record.lap("output")
            record.stages.clear()
        finished = len(stored) == len(folders)
        if stored and folders != [out]:
            for dye, top in enumerate(dye_folders(staging, staging, case.dyes)):
                frames = [own[dye] for own in stored]
                experiment.on_root(
                    partial(store_series, frames, case.data.times, top, figures and finished, scan)
                )
        if not finished:
            kept = experiment.from_root(partial(_set_aside, staging, out))
            where = kept / folders[len(stored)].relative_to(out)
            logger.warning("Interrupted. The last finished outer iterate is in %s", where)
    if not finished:
        raise KeyboardInterrupt
    return folders


def _frame_folders(experiment: Experiment, out: Path) -> list[Path]:
    if not (files := experiment.case.by_band[0].data.series):
        return [out]
    digits = len(str(len(files)))
    stems = (re.sub(r"[*?\[\]]", "", file.stem) for file in files)
    return [out / f"{number:0{digits}}-{stem}" for number, stem in enumerate(stems, 1)]


def _test_folders(folders: list[Path]) -> None:
    for folder in folders:
        with output_folder(folder, RESULT_FILES):
            pass


def _set_aside(staging: Path, out: Path) -> Path:
    """Keep an unfinished result from replacing a finished one, and return where it goes."""
    if (folder := folder_for_interrupted(out)) != out:
        with output_folder(folder, RESULT_FILES) as aside:
            for entry in list(staging.iterdir()):
                entry.rename(aside / entry.name)
    return folder


def _solve(
    experiment: Experiment,
    reconstructor: Reconstructor,
    inspection: Inspection,
    earlier: Reconstruction | None,
    progress: bool,
) -> Reconstruction:
    shown = progress and experiment.comm.rank == 0
    with (
        step_counter(reconstructor.solver.max_outer, shown) as on_step,
        deferred_interrupt(experiment.comm) as check_for_interrupt,
    ):
        return reconstructor.run(
            inspection, experiment.noise, on_step, check_for_interrupt, earlier
        )


def _analysed(
    experiment: Experiment,
    ready: Prepared,
    inspection: Inspection,
    image: Reconstruction,
    record: Record,
) -> Result | None:
    """One dye's result, on rank 0."""
    result = collect(experiment, ready.optics, inspection, image, record)
    if experiment.case.analysis.intervals and not image.interrupted:
        displacements = ready.optics.geometry.displacements(image.x)
        add_case_intervals(experiment, result, image, displacements, record)
    return result if image.decay is None else with_lifetimes(experiment, result, image.decay)


def _voxel_yield(result: Result, inputs: Inputs) -> Volume | None:
    """The yield on the scan's own voxels, if the case has a scan."""
    grid = image_grid(result.mesh, inputs.volume or inputs.scan)
    if grid is None or inputs.label_volume is None or result.baseline is None:
        return grid and on_voxels(result.mesh, result.values, grid)
    levels = result.summary.get("levels", {})
    return with_sharp_levels(
        result.mesh, result.values, levels, inputs.tissue_shares, inputs.label_volume, grid
    )


def _store(
    result: Result,
    folder: Path,
    record: Record,
    figures: bool,
    inputs: Inputs,
    renderer: Renderer | None,
) -> None:
    record.lap("analysis")
    folder.mkdir(exist_ok=True)
    write_once = cache(lambda: write_result(result, folder, _voxel_yield(result, inputs)))
    if figures and not result.summary["interrupted"]:
        try:
            from fdot_prior.viz.pictures import draw_result

            drawn = draw_result(result, folder, inputs.backdrop, renderer, write_once)
            result.summary["figures"] = drawn
        except Exception as error:  # The numbers took long, and must outlive a broken picture.
            cause = f"{type(error).__name__}: {error}"
            report("pictures", "note", f"The pictures could not be drawn: {cause}")
            for unfinished in folder.iterdir():  # On a full disk, the numbers need their room.
                unfinished.unlink()
            write_once.cache_clear()
        add_findings(result.summary, record.findings)
    record.lap("pictures")
    write_once()
    record.lap("output")
    stages, seconds = record.stages, result.summary["seconds"]
    seconds["pictures"] = stages["pictures"]["seconds"]
    seconds["whole"] = sum(stage["seconds"] for stage in stages.values())
    result.summary["stages"] = dict(stages)
    write_json(folder / SUMMARY, result.summary)
