"""Large blocks of numbers in text files, parsed at once. Lines are counted only for an error."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.errors import InputError, bad_input

_COMMENTS = "#%"
# A spreadsheet's #N/A or #REF! is a damaged row, not a comment.
_COMMENT = re.compile(f"[{_COMMENTS}](?!N/A|[A-Z/0]+[!?]).*")
_FILLED_LINE = re.compile(r".*\d.*")
_DECIMAL_COMMA = re.compile(r"\d,\d")
_OTHER_SEPARATOR = re.compile(r"[\d\"][ \t;]+[-+\d\"]")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d)")
_RESPELLING = str.maketrans(',;"\xa0\u2212', "    -")


@dataclass(frozen=True, eq=False)
class Passage:
    """A part of a file's text, which starts on line `first_line`."""

    path: Path
    text: str
    first_line: int = 1

    def part(self, start: int, end: int | None = None) -> "Passage":
        first_line = self.first_line + self.text.count("\n", 0, start)
        return Passage(self.path, self.text[start:end], first_line)

    def with_text(self, text: str) -> "Passage":
        """The passage reworded, with each line kept in its place."""
        return Passage(self.path, text, self.first_line)

    def sections(self, heading: re.Pattern[str]) -> Iterator[tuple[re.Match[str], "Passage"]]:
        """Each match of `heading`, and what follows it up to the next."""
        matches = list(heading.finditer(self.text))
        line, counted = self.first_line, 0
        for match, following in zip(matches, [*matches[1:], None], strict=False):
            line, counted = line + self.text.count("\n", counted, match.end()), match.end()
            end = following.start() if following else None
            yield match, Passage(self.path, self.text[match.end() : end], line)

    def error(self, cause: str) -> InputError:
        return bad_input(self.path, cause, f"line {self.first_line}")

    def row_error(self, row: int, cause: str) -> InputError:
        """The error for a row of `rows()`."""
        line, _ = next(islice(self._filled_lines(), int(row), None))
        return bad_input(self.path, cause, f"line {line}")

    def word_error(self, index: int, cause: str) -> InputError:
        """The error for an entry of `numbers()`, or for the last line if there are fewer."""
        line = self.first_line
        for line, words in self._filled_lines():  # noqa: B007
            index -= len(words)
            if index < 0:
                break
        return bad_input(self.path, cause, f"line {line}")

    def require(self, good: Bools, cause: str) -> None:
        """Refuse the first row that is not `good` throughout."""
        if not good.all():
            raise self.row_error(np.argwhere(~good)[0, 0], cause)

    def rows(self) -> Floats:
        """(rows, columns), from lines of equal length."""
        lines = self._plain().split("\n")
        if not any(map(str.strip, lines)):
            return np.empty((0, 0))
        try:
            return np.loadtxt(lines, ndmin=2, comments=None)
        except ValueError:
            raise self._first_fault(equal_rows=True) from None

    def whole(self, values: Floats, name: str) -> Ints:
        """Columns of `rows()` that must be integers."""
        self.require((values == np.rint(values)) & (abs(values) < 2**53), f"{name} must be whole")
        return values.astype(np.int64)

    def numbers(self, dtype: type = float) -> np.ndarray:
        """All the numbers, however they are spread over lines."""
        text = self._plain().strip()
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # Before 2.3, NumPy only warns of text left unread.
            try:
                return np.fromstring(text, dtype, sep=" ")
            except (ValueError, DeprecationWarning):
                raise self._first_fault(dtype) from None

    def _plain(self) -> str:
        """The text with blanks between the numbers, decimal points, and no comments."""
        text = self.text
        if any(mark in text for mark in _COMMENTS):
            text = _COMMENT.sub("", text)
        if "," in text and _has_decimal_commas(text):
            text = text.replace(",", ".")
        if "d" in text or "D" in text:
            text = _FORTRAN_EXPONENT.sub("e", text)
        return text.translate(_RESPELLING)

    def _filled_lines(self) -> Iterator[tuple[int, list[str]]]:
        lines = enumerate(self._plain().split("\n"), self.first_line)
        return ((number, words) for number, line in lines if (words := line.split()))

    def _first_fault(self, dtype: type = float, equal_rows: bool = False) -> InputError:
        width = 0
        for line, words in self._filled_lines():
            for word in words:
                if not _is_number(word, dtype):
                    kind = "a number" if dtype is float else "a whole number"
                    return bad_input(self.path, f"{word[:40]!r} is not {kind}", f"line {line}")
            width = width or len(words)
            if equal_rows and len(words) != width:
                cause = f"{len(words)} numbers, where the rows above have {width}"
                advice = ". Is the file cut short?" if len(words) < width else ""
                return bad_input(self.path, cause + advice, f"line {line}")
        return self.error("the numbers from here on cannot be read")


def _has_decimal_commas(text: str) -> bool:
    """Commas are decimal marks where something else stands between the numbers."""
    first = _FILLED_LINE.search(text)
    separated = first and _OTHER_SEPARATOR.search(first[0])
    return bool(separated and "." not in text and _DECIMAL_COMMA.search(text))


def _is_number(word: str, dtype: type) -> bool:
    try:
        dtype(word)
    except ValueError:
        return False
    return word.isascii() and "_" not in word
