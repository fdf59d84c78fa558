"""Readings that state their units."""

import logging
import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fdot_prior.arrays import Floats
from fdot_prior.errors import bad_input
from fdot_prior.findings import report

log = logging.getLogger(__name__)

_PREFIXES = {"": 1, "k": 1e3, "M": 1e6, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_PREFIXED = re.compile(r"([kMmunpf]?)((?i:[vawj]|hz|cps|counts?)(?:[/.*].*)?)")
_NOT_LINEAR = re.compile(r"(?i)db[a-z]?|log\d*|ln|od")


def unit_factors(path: Path, units: Sequence[str]) -> Floats:
    """The factors that bring values in `units` to the first that is stated. "" is not stated."""
    stated = {unit: _parsed(unit) for unit in units if unit}
    for unit in filter(_NOT_LINEAR.fullmatch, stated):
        raise bad_input(path, f"readings are in {unit!r}; give them as plain, linear values")
    if len({base for _, base in stated.values()}) > 1:
        report(
            "mixed-units",
            "doubtful",
            f"{path}: the readings are in {' and '.join(stated)}, which cannot be converted. The "
            "numbers are used as they are written, so the yield has an unknown scale",
        )
    elif len({size for size, _ in stated.values()}) > 1:
        first = next(iter(stated))
        log.info("%s: readings in %s are all converted to %s", path, " and ".join(stated), first)
        return np.array([stated[unit or first][0] / stated[first][0] for unit in units])
    return np.ones(len(units))


def to_degrees(unit: str | None) -> float | None:
    """The factor for a phase in `unit`; None if that names no angle."""
    unit = (unit or "").lower()
    return (
        math.degrees(1)
        if unit.startswith("rad")
        else 1.0
        if unit.startswith(("deg", "°"))
        else None
    )


def _parsed(unit: str) -> tuple[float, str]:
    """The size of the SI prefix, and the rest."""
    unit = re.sub("[\xb5\u03bc]", "u", unit)
    match = _PREFIXED.fullmatch(unit)
    return (_PREFIXES[match[1]], match[2].lower()) if match else (1, unit.lower())
