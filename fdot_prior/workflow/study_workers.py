"""The processes that run a study's rows side by side. One that crashes costs only its row.

`multiprocessing`'s pools would run the user's script again, and break whole when one worker dies.
"""

import atexit
import gc
import logging
import os
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe, wait
from pathlib import Path

from tqdm import tqdm

from fdot_prior.analysis.study import Outcome
from fdot_prior.backend.children import child_environment
from fdot_prior.errors import FdotError, InputError
from fdot_prior.workflow.study_row import Job

_THREAD_COUNTS = [f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "BLIS")]
# In seconds: how long a worker waits for a form that another one is compiling.
_COMPILER_PATIENCE = 120


class Workers:
    """At most `count` processes in `folder`, started when needed, and ended with the block."""

    def __init__(self, count: int, threads: int, folder: Path) -> None:
        self._count, self._folder = count, folder
        self._environment = child_environment()
        if not self._environment.keys() & _THREAD_COUNTS:
            self._environment |= dict.fromkeys(_THREAD_COUNTS, str(threads))
        self._processes: dict[Connection, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.stop(at_once=kind is not None)

    def stop(self, at_once: bool = True) -> None:
        for pipe in self._processes:  # So that they end side by side.
            pipe.close()
        for pipe in list(self._processes):
            self._end(pipe, at_once)

    def run(
        self, work: Callable[[Job], Outcome], jobs: Sequence[Job]
    ) -> Iterator[tuple[Job, Outcome]]:
        """Yield each job as it ends."""
        waiting = list(reversed(jobs))
        busy: dict[Connection, Job] = {}
        while waiting or busy:
            while waiting and len(busy) < self._count:
                pipe = next((p for p in self._processes if p not in busy), None) or self._start()
                busy[pipe] = waiting.pop()
                with suppress(OSError):  # Its death is noticed below.
                    pipe.send((work, busy[pipe]))
            ready = wait(list(busy))
            for pipe in [pipe for pipe in busy if pipe in ready]:
                try:
                    outcome = pipe.recv()
                except (EOFError, OSError):
                    cause = f"its process died with status {self._end(pipe)}"
                    outcome = Outcome(error=f"{cause}. If memory ran out, lower --jobs")
                yield busy.pop(pipe), outcome

    def _start(self) -> Connection:
        ours, theirs = Pipe()
        with theirs:
            # In a session of its own, so that Ctrl-C reaches only the process that keeps the books.
            self._processes[ours] = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
                stdin=subprocess.PIPE,
                cwd=self._folder,
                env=self._environment,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )
        return ours

    def _end(self, pipe: Connection, at_once: bool = False) -> int:
        with self._processes.pop(pipe) as process:
            pipe.close()
            if at_once:
                process.kill()
            return process.wait()


def _serve(pipe: Connection) -> None:
    # Searching the libraries' objects for garbage takes half a second, on import and on exit.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    from dolfinx.jit import DOLFINX_DEFAULT_JIT_OPTIONS

    def end_with_the_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(1)

    threading.Thread(target=end_with_the_parent, daemon=True).start()
    DOLFINX_DEFAULT_JIT_OPTIONS["timeout"] = (_COMPILER_PATIENCE, "")
    # From Python 3.14, tqdm's own lock is a named semaphore, which a killed worker would leak.
    tqdm.set_lock(threading.RLock())
    # Each result keeps its own notes and warnings.
    logging.getLogger("fdot_prior").addHandler(logging.NullHandler())
    while True:
        try:
            work, job = pipe.recv()
        except EOFError:
            return
        try:
            outcome = work(job)
        except (FdotError, OSError) as error:
            outcome = Outcome(error=str(error), bad_input=isinstance(error, InputError))
        except (MemoryError, FloatingPointError) as error:
            outcome = Outcome(error=f"{type(error).__name__}: {error}")
        except Exception:
            outcome = Outcome(error=f"{traceback.format_exc()}This is a fault in fdot-prior.")
        pipe.send(outcome)
        gc.collect()  # The row's arrays, before the next one's come.


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
