"""Several dyes in the results. Each has a whole result of its own, and each lists them all."""

from collections.abc import Sequence
from dataclasses import replace
from os.path import relpath
from pathlib import Path
from typing import cast

from fdot_prior.analysis.quantities import Quantities
from fdot_prior.analysis.result import Result
from fdot_prior.analysis.summary import DyeEntry
from fdot_prior.case.bands import DyeSettings, file_stem
from fdot_prior.light.forward_model import ForwardModel


def dye_folders(folder: Path, out: Path, dyes: Sequence[DyeSettings]) -> list[Path]:
    """For the frame in `folder`: that itself for the first dye, and one in `out` for each other."""
    frame = "" if folder == out else f"{folder.name}."
    return [folder, *(out / f"{frame}dye-{file_stem(dye.name)}" for dye in dyes[1:])]


def dye_entry(name: str, found: Quantities) -> DyeEntry:
    numbers = {key: value for key, value in found.items() if key in Quantities.__annotations__}
    return cast(DyeEntry, {"name": name, **numbers})


def with_all_dyes(
    results: Sequence[Result], model: ForwardModel, folders: Sequence[Path]
) -> list[Result]:
    for result, name, here in zip(results, model.dye_names, folders, strict=True):
        result.summary["dye_name"] = name
        result.summary["dyes"] = [
            dye_entry(model.dye_names[k], other.summary)
            | {"spectrum": model.spectra[k].tolist(), "folder": relpath(folders[k], here)}
            for k, other in enumerate(results)
        ]
    yields = tuple(result.values for result in results) if results[1:] else None
    return [replace(result, dyes=yields) for result in results]
