"""One run at a time in an output folder."""

import fcntl
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from fdot_prior.errors import bad_input

logger = logging.getLogger(__name__)

LOCK = ".fdot-prior-lock"
_held: ContextVar[frozenset[Path]] = ContextVar("held", default=frozenset())


@contextmanager
def locked(folder: Path) -> Iterator[bool]:
    """Keep other runs out. The system ends the lock with the process, so none is ever stale.

    Yields:
        Whether nothing else can be at work in the folder. That is not so inside another such
        block, or on a file system without locks.
    """
    path = folder.resolve() / LOCK
    if path in _held.get():
        yield False
        return
    with path.open("a") as file:
        alone = _acquire(file.fileno(), path, folder)
        token = _held.set(_held.get() | {path})
        try:
            yield alone
        finally:
            _held.reset(token)
            with suppress(OSError):
                path.unlink()


def _acquire(descriptor: int, path: Path, folder: Path) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # A run that ended just now has removed the file that we opened.
        if os.path.samestat(os.fstat(descriptor), path.stat()):
            return True
    except (BlockingIOError, FileNotFoundError):
        pass
    except OSError:
        logger.info("The file system of %s has no locks: start only one run there", folder)
        return False
    cause = "another run is writing to this folder. Wait until it ends, or choose another folder"
    raise bad_input(folder, cause)
