"""Bioluminescence at fibres: one reading for each detector."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from fdot_prior.errors import bad_input
from fdot_prior.instrument.readings import Readings
from fdot_prior.io.readings.arrays import ARRAY_SUFFIXES
from fdot_prior.io.readings.channels import SYNONYMS, usable_readings
from fdot_prior.io.readings.long_table import active_rows, optode_numbers
from fdot_prior.io.readings.reader import read_matrix
from fdot_prior.io.tables.reader import read_table
from fdot_prior.io.tables.table import Table
from fdot_prior.io.tables.vocabulary import Vocabulary, split_unit
from fdot_prior.light.optodes import NO_SOURCE, Optodes

NAMES = Vocabulary(
    {
        **{name: SYNONYMS[name] for name in ("detector", "sigma", "active", "excitation")},
        "emission": "em exitance radiance signal intensity value reading light bioluminescence",
    },
    headers=[{"detector"}],
)
_UNIT = re.compile(r"(?:p|ph|photons?)s(?:ec)?(?:sr)?([mc]?m)2(?:sr)?")
_SQUARE_MM = {"mm": 1.0, "cm": 1e2, "m": 1e6}


def read_absolute(path: Path, detectors: Optodes, columns: Mapping[str, str] | None) -> Readings:
    """A table of detectors, or else one value for each in turn."""
    names = NAMES.choosing(columns or {})
    table = None if path.suffix.lower() in ARRAY_SUFFIXES else read_table(path, names)
    if table and (cause := names.unmet_choice(table.header)):
        raise table.fault(cause)
    if not (table and table.columns):
        values = read_matrix(path, "emission", NO_SOURCE, detectors).ravel()
        pairs = np.indices((1, len(values))).reshape(2, -1).T
        return replace(usable_readings(path, pairs, {"ratio": values}), absolute=True)
    if "excitation" in table.columns:
        raise table.fault('this has an excitation, but data.kind is "bioluminescence"')
    if "emission" not in table.columns:
        found = ", ".join(heading.strip() for heading in table.header)[:200]
        cause = f"the column emission is needed, and the header has {found}"
        raise table.fault(f"{cause}. columns.emission can name another")
    active, factor = active_rows(table), _to_exitance(table, "emission")
    found_at = optode_numbers(table, detectors, "detector", active)
    quantities = {"ratio": factor * table.numbers([table.columns["emission"]])[0]}
    if "sigma" in table.columns:
        factor = _to_exitance(table, "sigma") if table.unit("sigma") else factor
        quantities["sigma"] = factor * table.numbers([table.columns["sigma"]])[0]
    table.warn_of_unused_columns()
    pairs = np.column_stack([0 * found_at, found_at])
    return replace(usable_readings(path, pairs, quantities, active, table.fault), absolute=True)


def _to_exitance(table: Table, name: str) -> float:
    """From the heading's unit to photons/s/mm². Skin is taken as a Lambertian source."""
    words, unit = split_unit(table.header[table.columns[name]])
    # A note with a number, as in "emission (620 nm)", is not a unit.
    if unit is None or re.match(r"\d{3}", unit):
        if "radiance" not in words:
            return 1.0
        raise table.fault("radiance needs its unit in the heading, such as (p/s/cm2/sr)")
    plain = re.sub(r"[-\u2212\u207b]\s*[1\xb9]|\W|_", "", unit.replace("\xb2", "2"))
    if not (match := _UNIT.fullmatch(plain)):
        raise bad_input(table.path, f"{name} is in {unit[:30]!r}; give photons/s/mm2 or p/s/cm2/sr")
    return (math.pi if "sr" in plain else 1.0) / _SQUARE_MM[match[1]]
