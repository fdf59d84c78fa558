"""Readings as matrices with a row for each source and a column for each detector."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from fdot_prior.arrays import Floats, Ints
from fdot_prior.errors import InputError, bad_input
from fdot_prior.findings import report
from fdot_prior.instrument.readings import Readings
from fdot_prior.io.readings.channels import Quantities
from fdot_prior.io.readings.phases import Frequencies, channel_readings
from fdot_prior.io.tables.ids import UNKNOWN, Role, find_optodes, unknown_optode
from fdot_prior.io.tables.numerals import is_number
from fdot_prior.io.tables.table import Row, Table, trimmed
from fdot_prior.light.optodes import Optodes


def matrix_readings(path: Path, matrices: Quantities, frequencies: Frequencies = None) -> Readings:
    """The readings in (sources, detectors) matrices."""
    pairs = np.indices(next(iter(matrices.values())).shape).reshape(2, -1).T
    quantities = {name: matrix.ravel() for name, matrix in matrices.items()}
    active = quantities.pop("active", None)
    return channel_readings(
        path, pairs, quantities, frequencies, None if active is None else active > 0
    )


def oriented(path: Path, name: str, matrix: Floats, shape: tuple[int, int]) -> Floats:
    """`matrix` in the `shape` (sources, detectors), transposed if it has to be."""
    if matrix.shape == shape or (1 in shape and matrix.shape == (max(shape),)):
        return matrix.reshape(shape)
    if matrix.shape == shape[::-1]:
        _tell_transposed(path, name)
        return matrix.T
    cause = f"the shape is {matrix.shape}, but {shape[0]} sources and {shape[1]} detectors need"
    raise bad_input(path, f"{cause} {shape}", name)


def _tell_transposed(path: Path, name: str) -> None:
    report("transposed", "note", f"{path}: {name} has a row for each detector, so it is transposed")


def table_matrix(table: Table, sources: Optodes, detectors: Optodes) -> Floats:
    """(sources, detectors): a table of numbers, with or without ids above and beside them."""
    shape = len(sources), len(detectors)
    if not table.rows:
        raise _neither(table, shape, "no rows of numbers")
    table = _with_header_of_ids(_without_title(table, sources, detectors), sources, detectors)
    width = max(len(trimmed(row)) for row in (table.header, *table.rows))
    if table.header and len(table.header) < width - 1:
        raise _neither(table, shape, f"{len(table.header)} ids above rows of {width} cells")
    if _has_corner(table, width):
        return _labelled(table, sources, detectors, width)
    # Empty cells at the end of every row may be either padding or a dead detector.
    width = max(width, min(shape[1], *map(len, table.rows)))
    size = len(table.rows), width
    if not table.header and size == (shape[0] + 1, shape[1] + 1):
        return _labelled(_first_row_as_header(table), sources, detectors, width)
    if not table.header and size == (shape[0] + 1, shape[1]):
        table = _first_row_as_header(table)
        return _labelled(table, sources, detectors, width, beside=False)
    if size == (shape[0], shape[1] + 1):
        return _labelled(table, sources, detectors, width)
    if size == shape and table.header:
        return _labelled(table, sources, detectors, width, beside=False)
    if size in (shape, shape[::-1]) and not table.header:
        return oriented(table.path, "the matrix", table.numbers(range(width)).T, shape)
    raise _neither(table, shape, f"{size[0]} rows of {size[1]} cells")


def _without_title(table: Table, sources: Optodes, detectors: Optodes) -> Table:
    """Words above a matrix that name no optode, such as MATLAB's Var1, Var2, are no header."""
    named = [
        *find_optodes(table.header, sources, "source"),
        *find_optodes(table.header, detectors, "detector"),
    ]
    if set(named) != {UNKNOWN}:
        return table
    title = " ".join(table.header)[:60]
    report("skipped-title", "note", f"{table.path}: {title!r} names no detector, and is skipped")
    return replace(table, header=[])


def _with_header_of_ids(table: Table, sources: Optodes, detectors: Optodes) -> Table:
    """Ids that are numbers look like data, but for the corner, which is blank, text or absent."""
    if table.header or len(table.rows) < 2:
        return table
    corner, *above = trimmed(table.rows[0])
    beside = [row[0] for row in table.rows[1:]]
    if len(table.rows[0]) == len(table.rows[1]) - 1 and _are_ids([corner, *above], detectors):
        return _first_row_as_header(table)
    if is_number(corner) or not above:
        return table
    if _are_ids(above, detectors) and _are_ids(beside, sources, "source"):
        return _first_row_as_header(table)
    if _are_ids(above, sources, "source") and _are_ids(beside, detectors):
        return _first_row_as_header(table)
    return table


def _are_ids(cells: Row, optodes: Optodes, role: Role = "detector") -> bool:
    found = find_optodes(cells, optodes, role)
    return UNKNOWN not in found and len(set(found)) == len(found)


def _first_row_as_header(table: Table) -> Table:
    header, line = trimmed(table.rows[0]), table.lines[0]
    return replace(
        table, header=header, header_line=line, rows=table.rows[1:], lines=table.lines[1:]
    )


def _has_corner(table: Table, width: int) -> bool:
    if len(table.header) != width:
        return len(table.header) == width - 1 > 0
    return bool(re.fullmatch(r"(?i)\W*(|id|s|d|(source|src|det)\D*)", table.header[0].strip()))


def _labelled(
    table: Table, sources: Optodes, detectors: Optodes, width: int, beside: bool = True
) -> Floats:
    """The matrix placed by the ids in the header, if any, and in the first column if `beside`."""
    above = table.header[beside if len(table.header) == width else 0 :]
    left = table.cells(0) if beside else []
    transposed = bool(above and left) and _is_transposed(table, above, left, sources, detectors)
    if transposed:
        _tell_transposed(table.path, "the matrix")
        above, left = left, above
    places = np.ix_(
        _places(table, left, sources, "source"), _places(table, above, detectors, "detector")
    )
    values = table.numbers(range(beside, width))
    matrix = np.full((len(sources), len(detectors)), np.nan)
    matrix[places] = values if transposed else values.T
    return matrix


def _is_transposed(
    table: Table, above: Row, left: Row, sources: Optodes, detectors: Optodes
) -> bool:
    if not (_are_ids(above, sources, "source") and _are_ids(left, detectors)):
        return False
    says_so = re.search(r"(?i)det.*(source|src)", table.header[0])
    return bool(says_so) or not (_are_ids(above, detectors) and _are_ids(left, sources, "source"))


def _places(table: Table, ids: Row, optodes: Optodes, role: Role) -> Ints:
    if not ids:
        return np.arange(len(optodes))
    places = find_optodes(ids, optodes, role)
    seen = set()
    for name, place in zip(ids, places, strict=True):
        if place == UNKNOWN:
            raise _neither(table, None, unknown_optode(name, optodes, role))
        if place in seen:
            raise _neither(table, None, f"the {role} {name.strip()!r} comes twice")
        seen.add(place)
    return places


def _neither(table: Table, shape: tuple[int, int] | None, found: str) -> InputError:
    matrix = f"a matrix of {shape[0]} sources by {shape[1]} detectors" if shape else "a matrix"
    return table.fault(
        "this is neither a table with the header source,detector,excitation,emission (or "
        f"source,detector,ratio) nor {matrix}: {found}. For other headings, set data.columns"
    )
