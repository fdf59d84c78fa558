"""The files of a result folder, written and read back."""

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from fdot_prior.analysis.result import Fit, Result
from fdot_prior.analysis.summary import Summary
from fdot_prior.arrays import Bools, Floats
from fdot_prior.errors import bad_input
from fdot_prior.io.output.folder import SUMMARY
from fdot_prior.io.output.mesh_writers import write_vtu, write_xdmf
from fdot_prior.io.output.nifti_writer import write_nifti
from fdot_prior.io.tables.writer import write_csv, write_optode_table
from fdot_prior.light.optodes import Optodes
from fdot_prior.mesh.mesh import MILLIMETRES_PER, Mesh
from fdot_prior.mesh.sampling import rasterise, voxel_size

FORMAT = 1
# All that a reconstruction can leave in its folder: pass it to `output_folder` as `replaces`.
RESULT_FILES = (
    *("yield.vtu", "yield.xdmf", "yield.h5", "yield.nii.gz", "fit.csv", "fit.npz"),
    *("placed_sources.csv", "placed_detectors.csv", SUMMARY),
    *("slices.png", "convergence.png", "fit.png", "scene.png", "report.html"),
)
# Each array of a `Fit`, and its name in the archive.
_FIT_ARRAYS = {"addresses": "pairs"} | {name: name for name in ("measured", "predicted", "outlier")}


def write_result(result: Result, folder: str | os.PathLike[str]) -> None:
    """Write the numbers into an existing folder, as a rule one that `output_folder` gave."""
    folder, mesh = Path(folder), result.mesh
    fields = {"yield": result.values, "sensitivity": result.sensitivity}
    if result.truth is not None:
        fields["truth"] = result.truth
    write_vtu(folder / "yield.vtu", mesh, fields)
    write_xdmf(folder / "yield.xdmf", mesh, fields)
    _complete_archive(folder / "yield.h5", result)
    volume = rasterise(mesh, result.values, voxel_size(mesh))
    write_nifti(folder / "yield.nii.gz", volume, "fluorescence yield, 1/mm")
    _write_readings(folder, result)
    for name, optodes in _optode_sets(result).items():
        write_optode_table(folder / f"placed_{name}.csv", optodes)
    summary = _plain({"format": FORMAT, **result.summary})
    (folder / SUMMARY).write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Read a result folder back. It needs only `summary.json` and `yield.h5`."""
    import h5py

    summary = _read_summary(Path(folder))
    archive = Path(folder) / "yield.h5"
    if not archive.is_file():
        raise bad_input(archive, "this file of the result is missing")
    try:
        with h5py.File(archive, "r") as file:
            return _read_archive(file, summary)
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise bad_input(archive, f"the file is damaged or unreadable ({error})") from error


def _optode_sets(result: Result) -> dict[str, Optodes]:
    sets = {"sources": result.sources, "detectors": result.detectors}
    return {name: optodes for name, optodes in sets.items() if optodes is not None}


def _write_readings(folder: Path, result: Result) -> None:
    fit = result.fit
    first, second = fit.addresses.T
    columns: dict[str, Any]
    columns = {"measured": fit.measured, "predicted": fit.predicted, "outlier": fit.outlier}
    if result.detectors is None:
        stacks: dict[str, Any] = {name: fit_images(fit, column) for name, column in columns.items()}
        stacks["outlier"] = stacks["outlier"] == 1
        np.savez(folder / "fit.npz", **stacks)
    else:
        ids = {
            "source": np.array(result.sources.ids)[first],
            "detector": np.array(result.detectors.ids)[second],
        }
        write_csv(folder / "fit.csv", {**ids, **columns, "outlier": fit.outlier.astype(int)})


def fit_images(fit: Fit, per_channel: Floats | Bools) -> Floats:
    """One number for each camera channel as (images, rows, columns), NaN at unused pixels."""
    assert fit.image_shape is not None
    images = np.full(fit.image_shape, np.nan)
    images.reshape(len(images), -1)[tuple(fit.addresses.T)] = per_channel
    return images


def _plain(value: Any) -> Any:
    """`value` in the types of strict JSON, which has null for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _complete_archive(path: Path, result: Result) -> None:
    """Add to XDMF's arrays the rest of the result, exactly, for `load_result`."""
    import h5py

    with h5py.File(path, "a") as file:
        file["mesh"].attrs["unit"] = result.mesh.unit
        file["mesh/midside_nodes"] = result.mesh.midside_nodes
        for name, stored in _FIT_ARRAYS.items():
            file[f"fit/{stored}"] = getattr(result.fit, name)
        if result.fit.image_shape is not None:
            file["fit/image_shape"] = result.fit.image_shape
        for name, optodes in _optode_sets(result).items():
            group = file.create_group(name)
            group.update(positions=optodes.positions, widths=optodes.widths, ids=list(optodes.ids))
            group.attrs["placement"] = optodes.placement
            if optodes.directions is not None:
                group["directions"] = optodes.directions


def _read_summary(folder: Path) -> Summary:
    path = folder / SUMMARY
    if not folder.is_dir():
        raise bad_input(folder, "there is no such folder. Name the folder that holds a result")
    if not path.is_file():
        inside = ", ".join(sorted(file.parent.name for file in folder.glob(f"*/{SUMMARY}"))[:5])
        hint = f". Name one of the results in it: {inside}" if inside else ""
        raise bad_input(folder, f"this is not a result folder: it has no {SUMMARY}{hint}")
    try:
        summary = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise bad_input(path, f"the file is damaged or unreadable ({error})") from error
    version = summary.get("format") if isinstance(summary, dict) else None
    if not isinstance(version, int):
        raise bad_input(path, "this is not the summary of a result: it has no format number")
    if version > FORMAT:
        raise bad_input(
            path, f"the result has format {version}, but we read up to {FORMAT}. Upgrade fdot-prior"
        )
    return summary


def _read_archive(file: Any, summary: Summary) -> Result:
    unit = file["mesh"].attrs["unit"]
    mesh = Mesh(
        points=file["mesh/points"][()] * MILLIMETRES_PER[unit],
        cells=file["mesh/cells"][()],
        cell_labels=_optional(file, "fields/label"),
        node_labels=_optional(file, "fields/node_label"),
        midside_nodes=file["mesh/midside_nodes"][()],
        unit=unit,
    )
    shape = _optional(file, "fit/image_shape")
    return Result(
        mesh=mesh,
        values=file["fields/yield"][()],
        sensitivity=file["fields/sensitivity"][()],
        truth=_optional(file, "fields/truth"),
        sources=_read_optodes(file["sources"]),
        detectors=_read_optodes(file["detectors"]) if "detectors" in file else None,
        fit=Fit(
            **{name: file[f"fit/{stored}"][()] for name, stored in _FIT_ARRAYS.items()},
            image_shape=None if shape is None else tuple(shape.tolist()),
        ),
        summary=summary,
    )


def _read_optodes(group: Any) -> Optodes:
    return Optodes(
        group["positions"][()],
        group["widths"][()],
        ids=group["ids"].asstr()[()].tolist(),
        placement=group.attrs["placement"],
        directions=_optional(group, "directions"),
        origin=group.name.lstrip("/"),
    )


def _optional(group: Any, name: str) -> Any:
    return group[name][()] if name in group else None
