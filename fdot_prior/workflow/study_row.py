"""One row of a study: checking it, solving it, and knowing whether its result is up to date."""

import atexit
import hashlib
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path

from mpi4py import MPI

from fdot_prior.analysis.study import Outcome
from fdot_prior.io.case_file import load_case
from fdot_prior.io.output.folder import SUMMARY
from fdot_prior.viz.offscreen import Renderer
from fdot_prior.workflow.context import Record
from fdot_prior.workflow.opening import opened_case

STAMP = ".fdot-prior-study"
# A header such as .mhd or .xdmf names its data within so many bytes.
_HEADER_BYTES = 2**16


@dataclass(frozen=True)
class Job:
    """Relative paths start at the table's folder, in which the workers run."""

    table: Path
    case: str
    overrides: tuple[str, ...]
    folder: Path
    figures: bool


def check_row(job: Job) -> Outcome:
    """Read all that the row needs. The outcome has folders if they are up to date."""
    overrides, fingerprint = _settings(job)
    with suppress(OSError, ValueError, LookupError, TypeError):
        stamp = json.loads((job.folder / STAMP).read_bytes())
        folders = tuple(job.folder / name for name in stamp["results"])
        unchanged = stamp["inputs"] == fingerprint and stamp["results"] == _results(job, folders)
        if unchanged and stamp["figures"] >= job.figures:
            return Outcome(folders)
    with opened_case(job.case, overrides, MPI.COMM_SELF) as experiment:
        from fdot_prior.workflow.calibration import case_calibration

        inputs = experiment.inputs
        _ = inputs.optics, inputs.regions, inputs.edge_weights, inputs.truth, inputs.backdrop
        _ = (
            inputs.band_optics,
            inputs.spectra,
            experiment.measured,
            case_calibration(inputs.case.analysis),
        )
    return Outcome()


def solve_row(job: Job) -> Outcome:
    overrides, fingerprint = _settings(job)
    with Record() as record, opened_case(job.case, overrides, MPI.COMM_SELF) as experiment:
        from fdot_prior.workflow.reconstruct import reconstruct_experiment

        options = job.figures, False, _renderer() if job.figures else None
        folders = tuple(reconstruct_experiment(experiment, job.folder, record, *options))
    stamp = {"inputs": fingerprint, "figures": job.figures, "results": _results(job, folders)}
    (job.folder / STAMP).write_text(json.dumps(stamp))
    return Outcome(folders)


@cache
def _renderer() -> Renderer | None:
    """One for all of a worker's rows."""
    with suppress(OSError):  # It then fails again with the pictures, and costs only those.
        atexit.register((renderer := Renderer()).__exit__)
        return renderer
    return None


def _settings(job: Job) -> tuple[tuple[str, ...], str]:
    """The overrides to run with, and a digest of the case, its files and our version."""
    case, overrides = load_case(Path(job.case), job.overrides), job.overrides
    if "intervals" not in case.analysis.model_fields_set:
        overrides = (*overrides, "analysis.intervals=true")

    def contents(path: Path) -> list[tuple[str, str]]:
        return [(file.name, _digest(file)) for file in sorted(set(_files(path)) - {job.table})]

    described = [version("fdot-prior"), len(overrides) - len(job.overrides), case.model_dump()]
    return overrides, hashlib.sha256(json.dumps(described, default=contents).encode()).hexdigest()


def _files(path: Path) -> Iterator[Path]:
    """All that a reader may open for `path`: a folder's files, a pattern's, or its companions."""
    if path.is_dir():
        yield from (file for file in path.rglob("[!.]*") if file.is_file())
    elif path.parent.is_dir():
        head = b""
        if path.is_file():
            with path.open("rb") as opened:
                head = opened.read(_HEADER_BYTES)
        for file in path.parent.iterdir():
            named = file.suffix and file.name.encode(errors="replace") in head
            belongs = named or file.stem in (path.stem, path.name) or file.match(path.name)
            if belongs and file.is_file() and (file == path or file.suffix != ".toml"):
                yield file


def _results(job: Job, folders: tuple[Path, ...]) -> dict[str, list[str]]:
    return {
        str(folder.relative_to(job.folder)): [_digest(folder / n) for n in (SUMMARY, "yield.h5")]
        for folder in folders
    }


def _digest(file: Path) -> str:
    with file.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()
