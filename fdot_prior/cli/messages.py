"""How the library's notes and warnings reach the terminal."""

import logging
import os
import re
import sys
from pathlib import Path


class Terminal(logging.Handler):
    """A note is printed once, and names a file without its folder, here and in the result."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            # Not skipped when repeated, since each frame of a series has warnings of its own.
            say(f"Warning: {from_here(record.getMessage())}")
            return
        if isinstance(record.args, tuple):
            record.args = tuple(map(_without_folder, record.args))
        if (note := record.getMessage()) not in self._said:
            self._said.add(note)
            say(note)


def say(line: str) -> None:
    """A reader that leaves early, as `head` does, must not cost the user the result."""
    try:
        print(line, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def listen(speaks: bool) -> None:
    logger = logging.getLogger("fdot_prior")
    logger.handlers[:] = [Terminal() if speaks else logging.NullHandler()]
    logger.setLevel(logging.INFO)
    logger.propagate = False


def from_here(message: str) -> str:
    """With the paths that lie under the current folder made relative to it."""
    return re.sub(rf"(?<!\S){re.escape(f'{Path.cwd()}{os.sep}')}", "", message)


def _without_folder(value: object) -> object:
    is_path = isinstance(value, Path) or (isinstance(value, str) and value.startswith(os.sep))
    return Path(str(value)).name if is_path else value
