"""Lists of points, such as sources or detectors: id, x, y, z."""

import logging
import re
from pathlib import Path

import numpy as np

from fdot_prior.findings import report
from fdot_prior.io.spaces import millimetres_in
from fdot_prior.io.tables.ids import label, natural_order
from fdot_prior.io.tables.markups import is_markups, read_markups
from fdot_prior.io.tables.numerals import is_number
from fdot_prior.io.tables.reader import read_table
from fdot_prior.io.tables.table import Table, trimmed
from fdot_prior.io.tables.vocabulary import Vocabulary, split_unit
from fdot_prior.io.tables.workbook import is_workbook
from fdot_prior.light.optodes import Optodes
from fdot_prior.mesh.space import AXES, Axes, Space

log = logging.getLogger(__name__)

_COLUMNS = Vocabulary(
    {
        "id": "# no nr num number index name label optode optodeid fiber fibre "
        "source src sourceid detector det detectorid",
        **{
            axis: f"pos{axis} {axis}pos position{axis} {axis}position {axis}coord" for axis in "xyz"
        },
        "space": "coordinatesystem",
    },
    headers=[{"x", "y"}],
)
# 3D Slicer heads its tables by the directions of the axes.
_BY_DIRECTION = Vocabulary(
    {"id": "label name id", "x": "r l", "y": "a p", "z": "s"}
    | dict.fromkeys(("defined", "selected", "visible", "locked", "description"), ""),
    headers=[{"x", "y", "z"}],
)
_ADD_A_HEADER = "begin the table with the header id,x,y,z (id and z may be left out)"


def read_optode_table(path: Path) -> tuple[Optodes, Space]:
    """As `read_points`, in order of id."""
    points, space = read_points(path)
    return by_id(points), space


def by_id(points: Optodes) -> Optodes:
    order = sorted(range(len(points)), key=lambda row: natural_order(points.ids[row]))
    ids = [points.ids[row] for row in order]
    return Optodes(points.positions[order], ids=ids, origin=points.origin)


def read_points(path: Path) -> tuple[Optodes, Space]:
    """The points in the file's own order and coordinates, and what it says of those."""
    table = read_markups(path) if is_markups(path) else _table(path)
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
    space = Space(_axes(table, axes), _millimetres(table, axes))
    return Optodes(positions, ids=ids, origin=str(path)), space


def _table(path: Path) -> Table:
    table = read_table(path, _COLUMNS)
    if not table.columns and _BY_DIRECTION.score(table.header):
        return read_table(path, _BY_DIRECTION)
    return table


def _axes(table: Table, axes: list[str]) -> Axes | None:
    """From the headings, or else from a column or a comment."""
    letters = "".join(split_unit(table.header[table.columns[axis]])[0] for axis in axes).upper()
    named = {letters} if re.fullmatch("[RL][AP]S", letters) else set()
    if "space" in table.columns:
        named |= {cell.strip().upper() for cell in table.cells(table.columns["space"])} - {""}
    if not named and not is_workbook(table.path):
        with table.path.open("rb") as file:
            head = file.read(4096).replace(b"\0", b"").decode("latin-1").upper()
        named = set(re.findall(r"(?:COORDINATE ?SYSTEM|SPACE) *[=:] *(RAS|LPS|LAS)\b", head))
    if len(named) > 1 or not named <= AXES.keys():
        raise table.fault(f"the axes are {' and '.join(sorted(named))[:40]}; give RAS or LPS")
    return AXES[named.pop()] if named else None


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


def _millimetres(table: Table, axes: list[str]) -> float | None:
    stated = {unit for axis in axes if (unit := table.unit(axis))}
    if len(scales := set(map(millimetres_in, stated))) > 1 or None in scales:
        units = " and ".join(map(repr, sorted(stated)))
        raise table.fault(f"the positions are in {units}; give all in one of mm, cm or m")
    return scales.pop() if scales else None
