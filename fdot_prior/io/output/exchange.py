"""Exchange a folder's old files for new ones, so that a whole set survives any failure."""

import json
import shutil
import signal
import tempfile
import threading
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

# Names the files in a folder that we wrote. No other file is ever replaced or removed.
LEDGER = ".fdot-prior-files"
# It marks a result as whole, so it is the first file to leave and the last to arrive.
SUMMARY = "summary.json"
_PREFIX = ".fdot-prior-"


class Exchange:
    """A hidden workspace inside the folder: on the same file system, a rename is atomic."""

    def __init__(self, workspace: Path) -> None:
        self.folder, self._workspace = workspace.parent, workspace
        self.new, self._old = workspace / "new", workspace / "old"
        # Names the files that leave. It exists only while files are on the move.
        self._journal = workspace / "leaving.json"

    @classmethod
    def begin(cls, folder: Path) -> "Exchange":
        return cls(Path(tempfile.mkdtemp(prefix=_PREFIX, dir=folder)))

    @classmethod
    def found_in(cls, folder: Path) -> list["Exchange"]:
        found = folder.glob(f"{_PREFIX}*")
        return [cls(path) for path in found if path.is_dir() and not path.is_symlink()]

    def commit(self, leaving: Collection[str]) -> None:
        """Move the files. An error or Ctrl-C moves them back; after a kill, `resume` goes on."""
        self._old.mkdir()
        draft = self._journal.with_suffix(".draft")
        draft.write_text(json.dumps(sorted(leaving)))
        with _termination_deferred():
            draft.replace(self._journal)
            with ExitStack() as undo:
                undo.callback(self._forget_if_undone)
                for source, target in self._moves(leaving):
                    # Noted before the move, so that Ctrl-C cannot fall between the two.
                    undo.callback(_move, target, source)
                    source.rename(target)
                undo.pop_all()
            self._journal.unlink()

    def resume(self) -> None:
        """Make the moves that a killed run had left to make."""
        if self._journal.exists():
            leaving = [Path(name).name for name in json.loads(self._journal.read_text())]
            for source, target in self._moves(leaving):
                _move(source, target)
            self._journal.unlink()

    def discard(self) -> None:
        if not self._journal.exists():
            shutil.rmtree(self._workspace, ignore_errors=True)

    def _forget_if_undone(self) -> None:
        if not any(self._old.iterdir()):
            self._journal.unlink()

    def _moves(self, leaving: Collection[str]) -> list[tuple[Path, Path]]:
        def order(name: str) -> tuple[bool, bool, str]:
            return name != LEDGER, name == SUMMARY, name

        arriving = sorted((file.name for file in self.new.iterdir()), key=order)
        out = [(self.folder / n, self._old / n) for n in sorted(leaving, key=order, reverse=True)]
        return out + [(self.new / name, self.folder / name) for name in arriving]


def _move(source: Path, target: Path) -> None:
    """Unless it was done before."""
    if not target.exists():
        with suppress(FileNotFoundError):
            source.rename(target)


@contextmanager
def _termination_deferred() -> Iterator[None]:
    """`kill`, a scheduler's time limit and a closed terminal wait for the end of the block."""
    received: list[int] = []
    try:
        with ExitStack() as restore:
            if threading.current_thread() is threading.main_thread():
                for number in (signal.SIGTERM, signal.SIGHUP):
                    before = signal.signal(number, lambda number, _: received.append(number))
                    restore.callback(signal.signal, number, before or signal.SIG_DFL)
            yield
    finally:
        for pending in received:
            signal.raise_signal(pending)
