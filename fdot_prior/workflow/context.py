"""What every command on a case shares: its output folder and its record."""

import logging
import os
import resource
import sys
import time
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

from fdot_prior.backend.parallel import from_root, on_root
from fdot_prior.findings import Finding, collected
from fdot_prior.io.output.folder import output_folder

if TYPE_CHECKING:
    from fdot_prior.analysis.summary import Stage

PathName = str | os.PathLike[str]


@contextmanager
def staged_output(comm: MPI.Comm, out: PathName, names: Collection[str]) -> Iterator[Path]:
    """`output_folder`, opened and published by rank 0. Collective."""
    with ExitStack() as stack:
        yield from_root(comm, lambda: stack.enter_context(output_folder(out, names)))
        on_root(comm, stack.close)


class Record(logging.Handler):
    """While open, keeps what the user is told, and the time and memory of each stage."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self.findings: list[Finding] = []
        self._collecting = ExitStack()
        self.notes: list[str] = []
        self.stages: dict[str, Stage] = {}
        self._logger = logging.getLogger("fdot_prior")
        self._last = time.perf_counter()

    def __enter__(self) -> "Record":
        self._level, self._unheard = self._logger.level, not self._logger.hasHandlers()
        self._logger.setLevel(min(self._logger.getEffectiveLevel(), logging.INFO))
        self._logger.addHandler(self)
        self.findings = self._collecting.enter_context(collected())
        return self

    def __exit__(self, *_: object) -> None:
        self._collecting.close()
        self._logger.removeHandler(self)
        self._logger.setLevel(self._level)

    def emit(self, record: logging.LogRecord) -> None:
        is_warning = record.levelno >= logging.WARNING
        if not is_warning and record.getMessage() not in self.notes:
            self.notes.append(record.getMessage())
        # Merely being here would silence the warnings that Python prints when nobody listens.
        if is_warning and self._unheard and logging.lastResort and MPI.COMM_WORLD.rank == 0:
            logging.lastResort.handle(record)

    def lap(self, stage: str) -> None:
        """End a stage. Its memory is the most that this process has held so far."""
        now, peak = time.perf_counter(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        megabytes = peak / 1e6 * (1 if sys.platform == "darwin" else 1024)
        earlier = self.stages[stage]["seconds"] if stage in self.stages else 0.0
        self.stages[stage] = {"seconds": earlier + now - self._last, "peak_megabytes": megabytes}
        self._last = now
