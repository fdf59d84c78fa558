"""Numbers as people write them: decimal commas, grouped thousands and words for "missing"."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from fdot_prior.arrays import Floats

_MISSING = re.compile(r"|na|n/a|[+-]?nan|null|none|missing|[-\u2013\u2014]|#[a-z/0]+[!?]|#n/a")
_NUMBER = re.compile(r"[+-]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?|inf(?:inity)?)")
# Group 1 is the mark between thousands, which cannot also be the decimal mark.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,'\u2019\s])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_DECIMAL_POINT = re.compile(r"\b0\.|\.\d{4}")
# Typographic minus signs, the full-width point of Asian keyboards, and Fortran's 1d-3.
_RESPELLING = str.maketrans("\u2212\u2013\uff0d\uff0ed", "---.e")


class BadNumber(Exception):
    def __init__(self, index: int, cause: str) -> None:
        self.index = index
        self.cause = cause


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell.strip().lower()))


def is_number(cell: str) -> bool:
    word = _respelt(cell)
    return bool(_NUMBER.fullmatch(word) or _GROUPED.fullmatch(word))


def parse_numbers(cells: Sequence[str], usual_mark: str | None = None) -> Floats:
    """The value of each cell, NaN where it is missing.

    Whether 1,234 is about one or about a thousand is settled by the other cells, or failing
    that by `usual_mark`, the decimal mark that goes with the file's delimiter.
    """
    text = " ".join(cells)
    commas = usual_mark == "," and "." not in text
    # Python reads 1_0 as ten. Where commas are usual, a point may stand between thousands.
    if "_" not in text and (commas or usual_mark is None or _DECIMAL_POINT.search(text)):
        plain = [cell.replace(",", ".") for cell in cells] if commas else cells
        with suppress(ValueError):
            return np.array([cell or "nan" for cell in plain], dtype=float)
    words = [_respelt(cell) for cell in cells]
    grouping = _grouping_marks(words, usual_mark)
    values = np.full(len(cells), np.nan)
    for index, (cell, word) in enumerate(zip(cells, words, strict=True)):
        if (ambiguous := _AMBIGUOUS.fullmatch(word)) and ambiguous[1] not in grouping:
            raise BadNumber(
                index,
                f"{word} may be {word.replace(',', '.')} or {re.sub('[.,]', '', word)}; save the "
                "numbers with decimal points and no mark between thousands",
            )
        grouped = _GROUPED.fullmatch(word)
        if grouped and (not ambiguous or grouping[grouped[1]]):
            values[index] = float(word.replace(grouped[1], "").replace(",", "."))
        elif _NUMBER.fullmatch(word):
            values[index] = float(word.replace(",", "."))
        elif not is_missing(cell):
            raise BadNumber(index, f"{cell.strip()[:40]!r} is not a number")
    return values


def _respelt(cell: str) -> str:
    word = cell.strip().lower().removeprefix("'")  # A spreadsheet's mark of text.
    return word.translate(_RESPELLING)


def _grouping_marks(words: Sequence[str], usual_mark: str | None) -> dict[str, bool]:
    """Whether "." and "," stand between thousands, for those of the two where that is clear."""
    decimal: set[str] = set()
    grouping: set[str] = set()
    for word in words:
        if _AMBIGUOUS.fullmatch(word):
            continue
        if grouped := _GROUPED.fullmatch(word):
            grouping.add(grouped[1])
            word = word.replace(grouped[1], "")
        if _NUMBER.fullmatch(word):
            decimal.update(mark for mark in ".," if mark in word)
    if ("." in decimal or "," in grouping) and ("," in decimal or "." in grouping):
        return {}
    if "," in grouping or ("." in decimal and usual_mark != ","):
        return {".": False, ",": True}
    if "." in decimal:
        return {".": False}
    if "." in grouping:
        return {".": True, ",": False}
    # Among decimal commas, 1.234 may have been grouped, or typed by another hand.
    return {",": False} if "," in decimal or usual_mark == "," else {".": False}
