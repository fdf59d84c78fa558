"""Put a command's files into a folder all together, or not at all."""

import errno
import json
import os
import re
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from fdot_prior.errors import FdotError, InputError, bad_input
from fdot_prior.io.output.exchange import LEDGER, SUMMARY, Exchange
from fdot_prior.io.output.lock import locked

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# NumPy reports a full disk without an error number.
_SHORT_WRITE = re.compile(r"requested and \d+ written|enough free space")


@contextmanager
def output_folder(path: str | os.PathLike[str], replaces: Collection[str] = ()) -> Iterator[Path]:
    """Give an empty staging folder, whose files move to `path` if the block ends cleanly.

    Other runs are refused meanwhile. A block that writes nothing changes nothing: it tests that
    `path` can be written to, and reserves it for the blocks inside it.

    Args:
        replaces: The names that this kind of run can write. A file of the user's under one of
            them is refused at once. An earlier run's is removed, even if this run writes none.
    """
    folder = Path(path)
    with ExitStack() as cleanup:
        try:
            _create(folder, cleanup)
            _take_over(folder, cleanup)
            _refuse_foreign(folder, replaces)
            exchange = Exchange.begin(folder)
            cleanup.callback(exchange.discard)
            exchange.new.mkdir()
        except OSError as error:
            if _lacks_room(error):
                raise _not_stored(folder, error) from error
            raise bad_input(folder, f"cannot write to this folder: {error.strerror}") from error
        try:
            yield exchange.new
        except OSError as error:
            if _lacks_room(error):
                raise _not_stored(folder, error) from error
            raise
        try:
            _publish(exchange, replaces)
        except OSError as error:
            raise _not_stored(folder, error) from error


def recover(folder: Path) -> None:
    """Complete a result whose run was killed as it moved the files in, if that is possible."""
    with suppress(OSError, InputError), ExitStack() as cleanup:
        if Exchange.found_in(folder):
            _take_over(folder, cleanup)


def folder_for_interrupted(folder: Path) -> Path:
    """Where an interrupted run stores its image, so that it never replaces a finished one."""
    try:
        finished = not json.loads((folder / SUMMARY).read_bytes())["interrupted"]
    except (OSError, ValueError, LookupError, TypeError):
        finished = False
    return folder / "interrupted" if finished else folder


def _take_over(folder: Path, cleanup: ExitStack) -> None:
    """Lock the folder, and clear up after runs that were killed."""
    if cleanup.enter_context(locked(folder)):
        for abandoned in Exchange.found_in(folder):
            abandoned.resume()
            abandoned.discard()


def _lacks_room(error: OSError) -> bool:
    return error.errno in _NO_ROOM or bool(_SHORT_WRITE.search(str(error)))


def _not_stored(folder: Path, error: OSError) -> FdotError:
    reason = error.strerror or "No space left on device"
    advice = f"{reason}. Free some space, or choose another folder"
    cause = advice if _lacks_room(error) else error
    return FdotError(f"{folder}: the new files could not be stored: {cause}")


def _create(folder: Path, cleanup: ExitStack) -> None:
    """Make the folder and its parents. Those that are new go again if they stay empty."""
    for level in (*reversed(folder.parents), folder):
        if not os.path.lexists(level):
            level.mkdir(exist_ok=True)
            cleanup.callback(_remove_if_empty, level)
        elif not level.is_dir():
            raise bad_input(level, "this is a file, but the output needs a folder of that name")


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _names(folder: Path) -> set[str]:
    return {entry.name for entry in folder.iterdir()}


def _ours(folder: Path) -> set[str]:
    ledger = folder / LEDGER
    listed = ledger.read_text("utf-8", "replace").splitlines() if ledger.exists() else []
    return {name for name in _names(folder).intersection(listed) if (folder / name).is_file()}


def _refuse_foreign(folder: Path, names: Collection[str]) -> None:
    if foreign := sorted(_names(folder).intersection(names) - _ours(folder)):
        raise bad_input(
            folder,
            f"the output would replace {', '.join(foreign)}, which fdot-prior did not write "
            "there. Choose another output folder, or rename what is in the way",
        )


def _publish(exchange: Exchange, replaces: Collection[str]) -> None:
    folder = exchange.folder
    if not (new := _names(exchange.new)):
        return
    _refuse_foreign(folder, new)
    ours = _ours(folder)
    old = ours & {*new, *replaces}
    listed = "".join(f"{name}\n" for name in sorted(ours - old | new))
    (exchange.new / LEDGER).write_text(listed, "utf-8")
    exchange.commit(old | (_names(folder) & {LEDGER}))
