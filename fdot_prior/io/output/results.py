"""The files of a result folder, written and read back."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from fdot_prior.analysis.result import Fit, NodalImage, Result
from fdot_prior.analysis.summary import Summary
from fdot_prior.analysis.words import words_of
from fdot_prior.arrays import Bools, Floats
from fdot_prior.io.output.folder import SUMMARY
from fdot_prior.io.output.mesh_writers import write_vtu, write_xdmf
from fdot_prior.io.output.nifti_writer import write_nifti
from fdot_prior.io.output.number_tables import INCLUSIONS, REGIONS, SERIES, TISSUES, write_tables
from fdot_prior.io.output.picture_files import PICTURE_FILES
from fdot_prior.io.output.summary_file import FORMAT, read_summary, write_json
from fdot_prior.io.tables.writer import write_csv, write_optode_table
from fdot_prior.mesh.sampling import rasterise, voxel_size
from fdot_prior.mesh.volume import Volume

__all__ = ["FORMAT", "RESULT_FILES", "fit_images", "load_result", "write_result"]

# All that a reconstruction can leave in its folder: pass it to `output_folder` as `replaces`.
RESULT_FILES = (
    *("yield.vtu", "yield.xdmf", "yield.h5", "yield.nii.gz", "fit.csv", "fit.npz"),
    *("placed_sources.csv", "placed_detectors.csv", SUMMARY, INCLUSIONS, TISSUES),
    *("yield_refined.vtu", REGIONS, SERIES, *PICTURE_FILES),
)


def write_result(
    result: Result, folder: str | os.PathLike[str], voxels: Volume | None = None
) -> None:
    """Write the numbers into an existing folder, as a rule one that `output_folder` gave.

    `voxels` is the yield for `yield.nii.gz`. Without it, a grid is laid over the mesh.
    """
    from fdot_prior.io.output.archive import complete_archive

    folder, mesh = Path(folder), result.mesh
    fields = _fields(result, result.summary)
    if result.mua is not None:
        fields["mua"] = result.mua
    if result.lifetime is not None:
        fields["lifetime"] = result.lifetime
    fields |= {f"yield_{number}": dye for number, dye in enumerate(result.dyes or (), 1)}
    write_vtu(folder / "yield.vtu", mesh, fields)
    write_xdmf(folder / "yield.xdmf", mesh, fields)
    complete_archive(folder / "yield.h5", result)
    if result.refined is not None:
        refined = _fields(result.refined, result.summary)
        write_vtu(
            folder / "yield_refined.vtu", replace(result.refined.mesh, space=mesh.space), refined
        )
    volume = voxels or rasterise(mesh, result.values, voxel_size(mesh))
    write_nifti(folder / "yield.nii.gz", volume, words_of(result.summary).header)
    _write_readings(folder, result)
    if result.sources.are_real:
        write_optode_table(folder / "placed_sources.csv", result.sources, mesh.space.axes)
    if result.detectors is not None:
        write_optode_table(folder / "placed_detectors.csv", result.detectors, mesh.space.axes)
    write_tables(folder, result)
    write_json(folder / SUMMARY, result.summary)


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Read a result folder back. It needs only `summary.json` and `yield.h5`."""
    from fdot_prior.io.output.archive import read_archive

    return read_archive(Path(folder) / "yield.h5", read_summary(Path(folder)))


def _fields(image: Result | NodalImage, summary: Summary) -> dict[str, Floats]:
    fields = {"yield": image.values, "sensitivity": image.sensitivity}
    if image.truth is not None:
        fields["truth"] = image.truth
    if image.baseline is not None:
        fields["baseline"] = image.baseline
    if calibration := summary.get("calibration"):
        fields["concentration"] = image.values / calibration["factor"]
    return fields


def _write_readings(folder: Path, result: Result) -> None:
    fit = result.fit
    first, second = fit.addresses.T
    columns: dict[str, Floats | Bools]
    columns = {"measured": fit.measured, "predicted": fit.predicted, "outlier": fit.outlier}
    if result.detectors is None:
        measured, predicted, outlier = (fit_images(fit, column) for column in columns.values())
        np.savez(folder / "fit.npz", measured=measured, predicted=predicted, outlier=outlier == 1)
    else:
        ids = {
            "source": np.array(result.sources.ids)[first],
            "detector": np.array(result.detectors.ids)[second],
        }
        if not result.sources.are_real:
            del ids["source"]
        if fit.band is not None:
            ids = {"band": np.array([b["name"] for b in result.summary["bands"]])[fit.band]} | ids
        write_csv(folder / "fit.csv", {**ids, **columns, "outlier": fit.outlier.astype(int)})


def fit_images(fit: Fit, per_channel: Floats | Bools) -> Floats:
    """One number for each camera channel as (images, rows, columns), NaN at unused pixels.

    The images are those of each band in turn.
    """
    assert fit.image_shape is not None
    count, rows, columns = fit.image_shape
    images = np.full((fit.bands * count, rows, columns), np.nan)
    images.reshape(len(images), -1)[fit.rows(count), fit.addresses[:, 1]] = per_channel
    return images
