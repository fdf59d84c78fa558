"""The numbers of a reconstruction, for those who work in Python."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx and PETSc)

import numpy as np
from dolfinx import fem
from pydantic import ValidationError

from fdot_prior.analysis.calibration import add_dye
from fdot_prior.analysis.intervals.estimate import add_intervals
from fdot_prior.analysis.levels import spills
from fdot_prior.analysis.lifetimes import DyeWeights, Lifetimes, add_lifetime_intervals
from fdot_prior.analysis.quantities import Quantities, quantities
from fdot_prior.analysis.regions import Region
from fdot_prior.analysis.result import NodalImage, Result
from fdot_prior.analysis.settings import AnalysisSettings, RegionSettings
from fdot_prior.backend.parallel import on_root
from fdot_prior.case.faults import first_fault
from fdot_prior.case.schema import dotted
from fdot_prior.errors import InputError
from fdot_prior.inverse.reconstruction import Reconstruction
from fdot_prior.mesh.domain import Domain
from fdot_prior.mesh.refinement import ImageMesh
from fdot_prior.workflow.regions import placed_regions


def quantify(
    image: Reconstruction | Result,
    *,
    regions: Sequence[Mapping[str, object]] = (),
    labels: fem.Function | None = None,
    intervals: bool = False,
    calibration: float | None = None,
) -> Quantities:
    """The numbers of `summary.json`: `amount`, `regions`, `inclusions`, `tissues` and the like.

    With phases, each also has its `lifetime`. For a `Reconstruction` it is
    collective, and every rank gets the whole answer.

    Args:
        image: A stored `Result` has its own labels, and cannot be given new intervals.
        regions: Each has the keys of `[[analysis.regions]]`.
        labels: The tissue of each cell as a cell-wise constant Function, as from `make_mesh`.
        intervals: Adds 90 % intervals. The image's model must still be open.
        calibration: The yield of 1 µM of dye, in 1/mm. It adds dye and concentration.
    """
    if calibration is not None and not 0 < calibration < np.inf:
        raise InputError(f"calibration is the yield of 1 µM, a positive number, not {calibration}")
    wanted = _region_settings(regions)
    if isinstance(image, Result):
        if intervals or labels is not None:
            raise InputError("labels and intervals need a Reconstruction, not a stored Result")
        placed = placed_regions(wanted, image.mesh)
        moved = {t["label"]: t["spill"] for t in image.summary.get("tissues", []) if "spill" in t}
        found = _numbers(image.finest, placed, moved)
        if image.lifetime is not None:
            whole = np.where(image.values, image.values, 1.0)
            second = image.dyes[1] / whole if image.dyes else None
            DyeWeights(found, image, image.finest, placed).add(image.lifetime, second)
    else:
        found = _of_reconstruction(image, wanted, labels, intervals)
    if calibration:
        add_dye(found, {"factor": calibration})
    return found


def _region_settings(regions: Sequence[Mapping[str, object]]) -> Sequence[RegionSettings]:
    def plain(value: object) -> object:
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else value

    entries = [regions] if isinstance(regions, Mapping) else regions
    values: dict[str, object] = {
        "regions": [{key: plain(value) for key, value in entry.items()} for entry in entries]
    }
    try:
        return AnalysisSettings.model_validate(values).regions
    except ValidationError as failure:
        fault = first_fault(failure, values)
        raise InputError(f"{dotted(fault.key) or 'regions'}: {fault.cause}") from None


def _numbers(
    image: NodalImage, regions: Sequence[Region], moved: Mapping[int, float]
) -> Quantities:
    return quantities(image.mesh, image.values, image.sensitivity, image.baseline, regions, moved)


def _of_reconstruction(
    image: Reconstruction,
    wanted: Sequence[RegionSettings],
    labels: fem.Function | None,
    intervals: bool,
) -> Quantities:
    given = image.function.function_space.mesh
    if labels is not None:
        space = labels.function_space
        if space.mesh is not given or space.dofmap.list.shape[1] != 1:
            raise InputError("labels must be a cell-wise constant Function on the model's mesh")
    own = image.refined.mesh if image.refined else ImageMesh(Domain(given))
    comm = own.light.comm
    whole = _gathered(own, image, labels)
    regions = on_root(comm, lambda: placed_regions(wanted, whole.mesh) if whole else []) or []
    blurred = own.on_whole(image.fit.tissue_yield if image.fit else 0 * image.x)
    moved = spills(whole.mesh, image.levels, blurred) if whole and blurred is not None else {}
    found = _numbers(whole, regions, moved) if whole else None
    if intervals:
        add_intervals(found, whole, regions, image, own)
    if image.decay is not None:
        light, lifetimes = ImageMesh(own.light), None
        coarse = _gathered(light, replace(image, refined=None), labels)
        s = light.on_whole(image.decay.problem.fit.s)
        if found and whole and coarse and s is not None:
            lifetimes = Lifetimes(DyeWeights(found, coarse, whole, regions), image.decay, s)
            lifetimes.add()
        if intervals:
            add_lifetime_intervals(lifetimes, image.decay, light.load_whole)
    return comm.bcast(found)


def _gathered(
    own: ImageMesh, image: Reconstruction, labels: fem.Function | None
) -> NodalImage | None:
    """On rank 0."""
    whole, sensitivity = own.whole, own.on_whole(image.sensitivity)
    values = image.refined.gather() if image.refined else own.on_whole(image.x)
    baseline = None if image.baseline is None else own.on_whole(image.baseline)
    tissues = None if labels is None else own.cells_on_whole(own.light.cell_values(labels))
    if whole is None or values is None or sensitivity is None:
        return None
    mesh = replace(whole.mesh, cell_labels=None if tissues is None else tissues.round().astype(int))
    return NodalImage(mesh, values, sensitivity, None, baseline)
