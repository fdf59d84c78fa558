"""The errors that reach users as a message instead of a traceback."""

from os import PathLike


class FdotError(Exception):
    """A failure whose message says all that the user needs. The commands exit with 1."""


class InputError(FdotError, ValueError):
    """Bad input. The commands exit with 2."""

    names_file = False


class Missing(InputError):
    """The case lacks a key, which the message names. `check` lists these, and goes on."""


def bad_input(file: str | PathLike[str], cause: str, place: str | None = None) -> InputError:
    """The error for `cause` in `file`, at a `place` such as "line 12" or "optics.mua"."""
    error = InputError(f"{file}, {place}: {cause}" if place else f"{file}: {cause}")
    error.names_file = True
    return error
