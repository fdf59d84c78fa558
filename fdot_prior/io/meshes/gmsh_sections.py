"""The sections of a Gmsh file as streams of numbers, alike for text and binary."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path

import numpy as np

from fdot_prior.arrays import Floats, Ints
from fdot_prior.errors import InputError, bad_input
from fdot_prior.io.meshes.number_blocks import Passage

# The types of the fields in a binary file.
INT, SIZE, DOUBLE = np.dtype("<i4"), np.dtype("<i8"), np.dtype("<f8")


class Section(ABC):
    """What stands between $Name and $EndName, read from `position` on."""

    is_binary: bool

    def __init__(self, path: Path, name: str) -> None:
        self.path = path
        self.name = name
        self.position = 0

    @abstractmethod
    def peek(self, count: int, kind: np.dtype) -> np.ndarray:
        """The next `count` numbers, or all that are left if those are fewer."""

    @abstractmethod
    def count(self) -> int:
        """The count that opens a section of version 2, which is text even in a binary file."""

    @abstractmethod
    def numbered_points(self, count: int) -> tuple[Ints, Floats]:
        """Records of a tag and three coordinates."""

    @abstractmethod
    def error(self, cause: str, position: int | None = None) -> InputError: ...

    def take(self, count: int, kind: np.dtype) -> np.ndarray:
        values = self.peek(max(count, 0), kind)
        if len(values) != count:
            raise self.error(f"${self.name} holds fewer numbers than it announces")
        self.position += count * (kind.itemsize if self.is_binary else 1)
        return values

    def integers(self, count: int, kind: np.dtype = INT) -> list[int]:
        return [int(value) for value in self.take(count, kind)]

    def finish(self) -> None:
        if len(self.peek(1, INT)):
            raise self.error(f"${self.name} holds more numbers than it announces")


class TextSection(Section):
    is_binary = False

    def __init__(self, text: Passage, name: str) -> None:
        super().__init__(text.path, name)
        self._text = text
        self._numbers = text.numbers(int if name == "Elements" else float)

    def peek(self, count: int, kind: np.dtype) -> np.ndarray:
        values = self._numbers[self.position : self.position + count]
        return values if kind == DOUBLE else self._whole(values)

    def count(self) -> int:
        return self.integers(1)[0]

    def numbered_points(self, count: int) -> tuple[Ints, Floats]:
        records = self.take(4 * count, DOUBLE).reshape(count, 4)
        return self._whole(records[:, 0]), records[:, 1:]

    def error(self, cause: str, position: int | None = None) -> InputError:
        return self._text.word_error(self.position if position is None else position, cause)

    def _whole(self, values: np.ndarray) -> Ints:
        if values.dtype.kind == "f" and not np.all((values == values.round()) & (values < 2**53)):
            raise self.error(f"${self.name} has a fraction where a tag or a count should be")
        return values.astype(np.int64, copy=False)


class BinarySection(Section):
    is_binary = True

    def __init__(self, path: Path, content: bytes, name: str) -> None:
        super().__init__(path, name)
        self._content = content

    def peek(self, count: int, kind: np.dtype) -> np.ndarray:
        left = (len(self._content) - self.position) // kind.itemsize
        return np.frombuffer(self._content, kind, min(count, left), self.position)

    def count(self) -> int:
        line = re.match(rb" *(\d{1,18})\s*?\n", self._content)
        if line is None:
            raise self.error(f"${self.name} does not start with a count")
        self.position = line.end()
        return int(line[1])

    def numbered_points(self, count: int) -> tuple[Ints, Floats]:
        records = self.take(count, np.dtype([("tag", INT), ("point", DOUBLE, 3)]))
        return records["tag"].astype(np.int64), records["point"]

    def error(self, cause: str, position: int | None = None) -> InputError:
        return bad_input(self.path, cause)


def section_finder(path: Path, content: str | bytes) -> Callable[[str], Section | None]:
    """A function that gives the section of a name, or None if the file has none."""

    def place(words: str, start: int = 0) -> int:
        if isinstance(content, str):
            return content.find(words, start)
        return content.find(words.encode(), start)

    def find(name: str) -> Section | None:
        opening, closing = f"\n${name}", f"\n$End{name}"
        start, end = place(opening), place(closing)
        if start < 0:
            return None
        if end < start:
            raise bad_input(path, f"${name} has no $End{name}. Is the file cut short?")
        if place(closing, end + 1) >= 0:
            raise bad_input(path, f"there are several ${name} sections. Open and save it in Gmsh")
        start += len(opening)
        if isinstance(content, str):
            return TextSection(Passage(path, content).part(start, end), name)
        return BinarySection(path, content[content.index(b"\n", start) + 1 : end], name)

    return find
