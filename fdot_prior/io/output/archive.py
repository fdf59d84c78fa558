"""`yield.h5`: XDMF's arrays, and beside them the rest of a result, exactly, for `load_result`."""

from itertools import count, takewhile
from pathlib import Path

import h5py
import numpy as np

from fdot_prior.analysis.result import Fit, NodalImage, Result
from fdot_prior.analysis.summary import Summary
from fdot_prior.errors import bad_input
from fdot_prior.io.output.hdf5 import edited_hdf5
from fdot_prior.light.optodes import Optodes
from fdot_prior.mesh.mesh import MILLIMETRES_PER, Mesh
from fdot_prior.mesh.space import Space

# Each array of a `Fit`, and its name in the archive.
_FIT_ARRAYS = {"addresses": "pairs"} | {name: name for name in ("measured", "predicted", "outlier")}
_MESH_ARRAYS = ("points", "cells", "cell_labels", "node_labels")


def complete_archive(path: Path, result: Result) -> None:
    """Add to the file that `write_xdmf` wrote."""
    with edited_hdf5(path) as file:
        file["mesh"].attrs["unit"] = result.mesh.unit
        if (space := result.mesh.space).axes:
            file["mesh"].attrs.update(space=space.axes, shown=space.shown)
        file["mesh/midside_nodes"] = result.mesh.midside_nodes
        for name, stored in _FIT_ARRAYS.items():
            file[f"fit/{stored}"] = getattr(result.fit, name)
        for name in ("image_shape", "excitation", "modelled_excitation", "band"):
            if (array := getattr(result.fit, name)) is not None:
                file[f"fit/{name}"] = array
        if result.refined is not None:
            _write_refined(file.create_group("refined"), result.refined)
        for name, optodes in (("sources", result.sources), ("detectors", result.detectors)):
            if optodes is None:
                continue
            group = file.create_group(name)
            group.update(positions=optodes.positions, widths=optodes.widths, ids=list(optodes.ids))
            group.attrs["placement"] = optodes.placement
            if optodes.directions is not None:
                group["directions"] = optodes.directions


def read_archive(path: Path, summary: Summary) -> Result:
    if not path.is_file():
        raise bad_input(path, "this file of the result is missing")
    try:
        with h5py.File(path, "r") as file:
            return _read_result(file, summary)
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise bad_input(path, f"the file is damaged or unreadable ({error})") from error


def _read_result(file: h5py.File, summary: Summary) -> Result:
    stated = file["mesh"].attrs
    unit = stated["unit"]
    mesh = Mesh(
        points=file["mesh/points"][()] * MILLIMETRES_PER[unit],
        cells=file["mesh/cells"][()],
        cell_labels=_optional(file, "fields/label"),
        node_labels=_optional(file, "fields/node_label"),
        midside_nodes=file["mesh/midside_nodes"][()],
        unit=unit,
        label_names={t["label"]: t["name"] for t in summary.get("tissues", []) if "name" in t},
        space=Space(stated["space"], 1.0, stated["shown"]) if "space" in stated else Space(),
    )
    shape = _optional(file, "fit/image_shape")
    dyes = (f"fields/yield_{number}" for number in count(1))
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
            excitation=_optional(file, "fit/excitation"),
            modelled_excitation=_optional(file, "fit/modelled_excitation"),
            band=_optional(file, "fit/band"),
        ),
        summary=summary,
        baseline=_optional(file, "fields/baseline"),
        mua=_optional(file, "fields/mua"),
        lifetime=_optional(file, "fields/lifetime"),
        dyes=tuple(file[name][()] for name in takewhile(file.__contains__, dyes)) or None,
        refined=_read_refined(file["refined"], mesh) if "refined" in file else None,
    )


def _write_refined(group: h5py.Group, image: NodalImage) -> None:
    arrays = {name: getattr(image.mesh, name) for name in _MESH_ARRAYS}
    arrays |= {"yield": image.values, "sensitivity": image.sensitivity, "truth": image.truth}
    arrays["baseline"] = image.baseline
    group.update({name: array for name, array in arrays.items() if array is not None})


def _read_refined(group: h5py.Group, coarse: Mesh) -> NodalImage:
    mesh = Mesh(
        group["points"][()],
        group["cells"][()],
        _optional(group, "cell_labels"),
        _optional(group, "node_labels"),
        unit=coarse.unit,
        label_names=coarse.label_names,
        space=coarse.space,
    )
    truth, baseline = _optional(group, "truth"), _optional(group, "baseline")
    return NodalImage(mesh, group["yield"][()], group["sensitivity"][()], truth, baseline)


def _read_optodes(group: h5py.Group) -> Optodes:
    return Optodes(
        group["positions"][()],
        group["widths"][()],
        ids=group["ids"].asstr()[()].tolist(),
        placement=group.attrs["placement"],
        directions=_optional(group, "directions"),
        origin=group.name.lstrip("/"),
    )


def _optional(group: h5py.Group, name: str) -> np.ndarray | None:
    return group[name][()] if name in group else None
