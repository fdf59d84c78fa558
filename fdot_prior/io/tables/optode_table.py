"""Tables of source or detector positions: id, x, y, z."""

import logging
from pathlib import Path

import numpy as np

from fdot_prior.findings import report
from fdot_prior.io.tables.delimited import read_delimited
from fdot_prior.io.tables.ids import label, natural_order
from fdot_prior.io.tables.numerals import is_number
from fdot_prior.io.tables.table import Table, trimmed
from fdot_prior.io.tables.vocabulary import Vocabulary
from fdot_prior.io.tables.workbook import is_workbook, only_table, read_workbook
from fdot_prior.light.optodes import Optodes

log = logging.getLogger(__name__)

_COLUMNS = Vocabulary(
    {
        "id": "# no nr num number index name label optode optodeid fiber fibre "
        "source src sourceid detector det detectorid",
        **{
            axis: f"pos{axis} {axis}pos position{axis} {axis}position {axis}coord" for axis in "xyz"
        },
    },
    headers=[{"x", "y"}],
)
_UNITS = {
    spelling: unit
    for unit, prefix in {"mm": "milli", "cm": "centi", "m": ""}.items()
    for spelling in (unit, *(prefix + word for word in ("metre", "metres", "meter", "meters")))
}
_ADD_A_HEADER = "begin the table with the header id,x,y,z (id and z may be left out)"


def read_optode_table(path: Path) -> tuple[Optodes, str | None]:
    """The optodes in order of id and in the file's own unit, and that unit if the header has it."""
    if is_workbook(path):
        table = only_table(read_workbook(path, _COLUMNS))
    else:
        table = read_delimited(path, _COLUMNS)
    if not table.columns:
        _name_bare_columns(table)
    axes = [axis for axis in "xyz" if axis in table.columns]
    positions = table.numbers([table.columns[axis] for axis in axes]).T
    if "z" in axes and not any(map(str.strip, table.cells(table.columns["z"]))):
        positions = positions[:, :2]
    for row, axis in np.argwhere(~np.isfinite(positions)):
        raise table.fault(f"{axes[axis]} is missing, or not finite", row)
    if positions.shape[1] == 2:
        log.info("%s has no z, so its optodes lie in the plane z = 0", path)
    ids = _ids(table)
    table.warn_of_unused_columns()
    order = sorted(range(len(ids)), key=lambda row: natural_order(ids[row]))
    optodes = Optodes(positions[order], ids=[ids[row] for row in order], origin=str(path))
    return optodes, _unit(table, axes)


def _name_bare_columns(table: Table) -> None:
    """Without a header, the columns are taken by their count where that leaves no doubt."""
    if table.header or not table.rows:
        raise table.fault(f"no header names the columns x and y; {_ADD_A_HEADER}")
    width = max(len(trimmed(row)) for row in table.rows)
    first = [label(cell) for cell in table.cells(0)]
    named = not any(map(is_number, first))
    numbered = len(set(first)) == len(first) and all(map(str.isdigit, first))
    if width == 4 and numbered:
        named = sorted(first, key=natural_order) == [str(n + 1) for n in range(len(first))]
    if width - named not in (2, 3) or (width == 3 and numbered):
        raise table.fault(f"it is not clear what the {width} columns are; {_ADD_A_HEADER}")
    table.header = ["id"] * named + list("xyz")[: width - named]
    table.columns = {name: column for column, name in enumerate(table.header)}
    log.info("%s has no header; its columns are taken as %s", table.path, ", ".join(table.header))


def _ids(table: Table) -> list[str]:
    by_row = [str(row + 1) for row in range(len(table.rows))]
    if "id" not in table.columns:
        first = [label(cell) for cell in table.cells(0)]
        if 0 in table.columns.values() or len(set(first) - {""}) < len(first):
            return by_row
        message = f"{table.path}: no column is called id, so the first is taken as the ids"
        report("first-column-as-ids", "note", message)
        table.columns["id"] = 0
    rows: dict[str, int] = {}
    for row, name in enumerate(map(label, table.cells(table.columns["id"]))):
        if not name:
            raise table.fault("the id is missing", row)
        if name.lower() in ("total", "sum", "mean", "average"):
            raise table.fault(f"{name!r} is a summary, not an optode; remove the row", row)
        if rows.setdefault(name, row) != row:
            raise table.fault(f"the id {name!r} is also on line {table.lines[rows[name]]}", row)
    return list(rows)


def _unit(table: Table, axes: list[str]) -> str | None:
    stated = {_UNITS.get(unit, unit) for axis in axes if (unit := table.unit(axis))}
    if len(stated) > 1 or not stated <= set(_UNITS):
        units = " and ".join(map(repr, sorted(stated)))
        raise table.fault(f"the positions are in {units}; give all in one of mm, cm or m")
    return stated.pop() if stated else None
