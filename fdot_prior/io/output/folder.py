"""Put a command's files into a folder all together, or not at all."""

import os
import shutil
import socket
import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from fdot_prior.errors import FdotError, bad_input

# Names the files in a folder that we wrote. No other file is ever replaced or removed.
LEDGER = ".fdot-prior-files"
# It marks a result as whole, so it is the first file to leave and the last to arrive.
SUMMARY = "summary.json"


@contextmanager
def output_folder(path: str | os.PathLike[str], replaces: Collection[str] = ()) -> Iterator[Path]:
    """Give an empty staging folder, whose files move to `path` if the block ends cleanly.

    A block that writes nothing changes nothing, and so only tests that `path` can be written to.

    Args:
        replaces: The names that this kind of run can write. A file of the user's under one of
            them is refused at once. An earlier run's is removed, even if this run writes none.
    """
    folder = Path(path)
    with ExitStack() as cleanup:
        try:
            _create(folder, cleanup)
            _refuse_foreign(folder, replaces)
            workspace = _new_workspace(folder)
            cleanup.callback(shutil.rmtree, workspace, ignore_errors=True)
            staging, displaced = workspace / "new", workspace / "old"
            staging.mkdir()
            displaced.mkdir()
        except OSError as error:
            raise bad_input(folder, f"cannot write to this folder: {error.strerror}") from error
        yield staging
        if not _names(staging):
            return
        try:
            _publish(staging, folder, displaced, replaces)
        except OSError as error:
            raise FdotError(f"{folder}: the new files could not be stored: {error}") from error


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


def _new_workspace(folder: Path) -> Path:
    """A hidden folder on the destination's own file system, where a rename is atomic."""
    prefix = f".fdot-prior-{socket.gethostname()}-"
    for abandoned in folder.glob(f"{prefix}*.*"):
        process = abandoned.name.removeprefix(prefix).partition(".")[0]
        if process.isdecimal() and not psutil.pid_exists(int(process)):
            shutil.rmtree(abandoned, ignore_errors=True)
    return Path(tempfile.mkdtemp(prefix=f"{prefix}{os.getpid()}.", dir=folder))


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


def _publish(staging: Path, folder: Path, displaced: Path, replaces: Collection[str]) -> None:
    new, ours = _names(staging), _ours(folder)
    _refuse_foreign(folder, new)
    old = ours & {*new, *replaces}
    (staging / LEDGER).write_text("".join(f"{n}\n" for n in sorted(ours - old | new)), "utf-8")
    leaving = [*reversed(_summary_last(old)), *(_names(folder) & {LEDGER})]
    arriving = [LEDGER, *_summary_last(new)]
    with ExitStack() as undo:
        for names, source, target in ((leaving, folder, displaced), (arriving, staging, folder)):
            for name in names:
                # Noted before the move, so that Ctrl-C cannot fall between the two.
                undo.callback(_move_back, target / name, source / name)
                (source / name).rename(target / name)
        undo.pop_all()


def _summary_last(names: Collection[str]) -> list[str]:
    return sorted(names, key=lambda name: (name == SUMMARY, name))


def _move_back(moved: Path, origin: Path) -> None:
    with suppress(FileNotFoundError):
        moved.rename(origin)
