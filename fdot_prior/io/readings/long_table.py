"""Readings with one row for each channel: long tables, and NIRFAST's .paa files."""

import logging

import numpy as np

from fdot_prior.arrays import Bools, Ints
from fdot_prior.instrument.links import Links
from fdot_prior.instrument.readings import Readings
from fdot_prior.io.readings.channels import (
    PHASES,
    QUANTITIES,
)
from fdot_prior.io.readings.phases import MODULATED, Frequencies, channel_readings
from fdot_prior.io.readings.units import heading_factors
from fdot_prior.io.tables.ids import UNKNOWN, Role, find_optodes, label, unknown_optode
from fdot_prior.io.tables.numerals import is_missing
from fdot_prior.io.tables.table import Table
from fdot_prior.light.optodes import Optodes

log = logging.getLogger(__name__)

_ON = ("1", "true", "yes", "y", "on", "x")
_OFF = ("0", "false", "no", "n", "off")


def long_readings(
    table: Table,
    sources: Optodes,
    detectors: Optodes,
    links: Links | None,
    frequencies: Frequencies = None,
) -> Readings:
    """The readings of a table with a header. `links` serve one that names no optodes."""
    names = [name for name in QUANTITIES if name in table.columns]
    if not {"emission", "flamplitude", "ratio"} & set(names):
        found = ", ".join(heading.strip() for heading in table.header)
        cause = "no fluorescence here: the columns excitation and emission, or ratio, are needed"
        raise table.fault(
            f"{cause}, and the header has {found}. data.columns can say which is which"
        )
    quantities = dict(zip(names, table.numbers([table.columns[n] for n in names]), strict=True))
    active = active_rows(table)
    if "source" in table.columns and "detector" in table.columns:
        found_sources = optode_numbers(table, sources, "source", active)
        pairs = np.column_stack(
            [found_sources, optode_numbers(table, detectors, "detector", active)]
        )
    else:
        pairs, linked = _linked_pairs(table, links)
        active &= linked
    table.warn_of_unused_columns()
    names = [name for name in (MODULATED if frequencies else PHASES) if name in table.columns]
    quantities |= zip(names, table.numbers([table.columns[n] for n in names]), strict=True)
    used = [name for name in quantities if frequencies or name not in PHASES]
    factors = heading_factors(table.path, {name: table.unit(name) for name in used})
    quantities = {name: values * factors.get(name, 1.0) for name, values in quantities.items()}
    stated = all(name in factors for name in names if name in PHASES)
    return channel_readings(table.path, pairs, quantities, frequencies, active, table.fault, stated)


def active_rows(table: Table) -> Bools:
    if "active" not in table.columns:
        return np.ones(len(table.rows), dtype=bool)
    cells = table.cells(table.columns["active"])
    words = {cell: label(cell).lower() for cell in dict.fromkeys(cells)}
    for cell, word in words.items():
        if word not in _ON + _OFF and not is_missing(word):
            raise table.fault(f"active must be 1 or 0, not {cell.strip()!r}", cells.index(cell))
    return np.array([words[cell] in _ON for cell in cells])


def optode_numbers(table: Table, optodes: Optodes, role: Role, active: Bools) -> Ints:
    cells = table.cells(table.columns[role])
    positions = find_optodes(cells, optodes, role)
    for row in np.flatnonzero(active & (positions == UNKNOWN)).tolist():
        raise table.fault(unknown_optode(cells[row], optodes, role), row)
    return positions


def _linked_pairs(table: Table, links: Links | None) -> tuple[Ints, Bools]:
    """In a legacy file, the rows follow the mesh's links."""
    if links is None:
        raise table.fault("there are no columns source and detector, and no .link file to follow")
    if len(table.rows) == len(links.pairs):
        return links.pairs, links.active
    if len(table.rows) == np.count_nonzero(links.active):
        log.info("%s: the rows are taken to be the active links, in order", table.path)
        return links.pairs[links.active], links.active[links.active]
    raise table.fault(f"{len(table.rows)} rows follow, but there are {len(links.pairs)} links")
