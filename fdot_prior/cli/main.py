"""Run one command, and turn its failure into one message and an exit status."""

import atexit
import gc
import signal
import sys
import traceback
from collections.abc import Sequence
from typing import TYPE_CHECKING

from fdot_prior.backend.versions import require_dolfinx
from fdot_prior.cli import commands
from fdot_prior.cli.arguments import build_parser
from fdot_prior.cli.messages import from_here, listen, say
from fdot_prior.errors import FdotError, InputError

if TYPE_CHECKING:
    from mpi4py import MPI


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    if argv is None:
        # Searching the libraries' objects for garbage takes half a second, on import and on exit.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
        if sys.platform != "win32":
            # PETSc would take a closed pipe for a crash.
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGPIPE])
    spare = None
    try:
        if arguments.command not in ("view", "info"):
            require_dolfinx()
            from mpi4py import MPI

            spare = MPI.COMM_WORLD.Dup()
        speaks = spare is None or spare.rank == 0
        listen(speaks)
        if speaks or arguments.command != "check":
            for line in getattr(commands, arguments.command)(arguments):
                if speaks:
                    say(line)
        return 0
    except (Exception, KeyboardInterrupt) as error:
        return _fail(error, spare)


def _fail(error: BaseException, spare: "MPI.Comm | None") -> int:
    """Under MPI, one rank speaks; and if the others are still at work, it ends them."""
    status = 2 if isinstance(error, InputError) else 1
    together = True
    if spare is not None and spare.size > 1:
        from fdot_prior.backend.parallel import all_failed

        together = all_failed(spare)
    if spare is None or spare.rank == 0 or not together:
        print(_explanation(error), file=sys.stderr, flush=True)
    if spare is not None and not together:
        spare.Abort(status)
    return status


def _explanation(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted."
    if isinstance(error, MemoryError):
        return "Error: out of memory. Use a coarser mesh, fewer optodes, or more binning."
    if isinstance(error, FloatingPointError):
        return f"Error: {error}. Is a value in the case or the readings extremely large or small?"
    if isinstance(error, FdotError | OSError):
        return f"Error: {from_here(str(error))}"
    return "".join(traceback.format_exception(error)) + "This is a fault in fdot-prior."
