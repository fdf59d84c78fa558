"""What a time series gets beside its frames' folders: curves, tables and one report."""

from collections.abc import Sequence
from os.path import relpath
from pathlib import Path
from typing import overload

from fdot_prior.analysis.result import Result
from fdot_prior.analysis.series import time_series
from fdot_prior.findings import report
from fdot_prior.io.output.number_tables import write_series
from fdot_prior.io.output.results import load_result
from fdot_prior.mesh.volume import Volume


class StoredFrames(Sequence[Result]):
    """Each frame is read when it is asked for, since a long series may not fit in memory."""

    def __init__(self, folders: Sequence[Path]) -> None:
        self._folders = folders

    def __len__(self) -> int:
        return len(self._folders)

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> "StoredFrames": ...
    def __getitem__(self, index: int | slice) -> "Result | StoredFrames":
        if isinstance(index, slice):
            return StoredFrames(self._folders[index])
        return load_result(self._folders[index])


def store_series(
    folders: Sequence[Path],
    times: Sequence[float] | None,
    out: Path,
    figures: bool,
    scan: Volume | None = None,
) -> None:
    """After Ctrl-C, `folders` are only the first frames. For one rank."""
    frames = StoredFrames(folders)
    out.mkdir(exist_ok=True)
    series = time_series(
        frames, [relpath(folder, out) for folder in folders], times and times[: len(frames)]
    )
    write_series(out, series)
    if figures:
        try:
            from fdot_prior.viz.series import draw_series

            draw_series(series, frames, out, scan)
        except Exception as error:  # The numbers must outlive a broken picture.
            cause = f"{type(error).__name__}: {error}"
            report("pictures", "note", f"The report of the series could not be drawn: {cause}")
