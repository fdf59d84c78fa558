"""Readings from a file of any supported format."""

import logging
from collections.abc import Collection, Mapping
from pathlib import Path

from fdot_prior.arrays import Floats
from fdot_prior.errors import bad_input
from fdot_prior.instrument.links import Links
from fdot_prior.instrument.readings import Readings
from fdot_prior.io.readings.arrays import ARRAY_SUFFIXES, array_matrix, array_readings
from fdot_prior.io.readings.channels import NAMES, PHASES, QUANTITIES
from fdot_prior.io.readings.long_table import long_readings
from fdot_prior.io.readings.matrix import matrix_readings, table_matrix
from fdot_prior.io.readings.phases import Frequencies
from fdot_prior.io.readings.snirf import read_snirf
from fdot_prior.io.readings.units import heading_factors
from fdot_prior.io.tables.reader import read_tables
from fdot_prior.io.tables.table import Table
from fdot_prior.io.tables.vocabulary import Vocabulary, split_unit
from fdot_prior.io.tables.workbook import only_table
from fdot_prior.light.optodes import Optodes

log = logging.getLogger(__name__)


def read_readings(
    path: Path,
    sources: Optodes,
    detectors: Optodes,
    links: Links | None = None,
    columns: Mapping[str, str] | None = None,
    frequencies: Frequencies = None,
    known_dark: Collection[str] = (),
) -> Readings:
    """The usable channels in `path`.

    Args:
        links: For a legacy .paa, which names no optodes.
        columns: The file's own names for some of the columns, sheets or arrays.
        frequencies: In MHz, at which the phases are wanted.
        known_dark: The wavelengths whose histograms keep their background, since it is stated.
    """
    names = NAMES.choosing(columns or {})
    if path.suffix.lower() == ".snirf":
        if columns:
            raise bad_input(path, "a SNIRF file has no columns to name; remove data.columns")
        return read_snirf(path, sources, detectors, frequencies, known_dark)
    if path.suffix.lower() in ARRAY_SUFFIXES:
        return array_readings(path, sources, detectors, names, frequencies, known_dark)
    tables = read_tables(path, names)
    if sheets := _sheets_of_quantities(tables, names):
        if cause := names.unmet_choice([table.sheet or "" for table in tables]):
            raise bad_input(path, cause)
        matrices = {name: table_matrix(sheet, sources, detectors) for name, sheet in sheets.items()}
        used = [name for name in sheets if frequencies or name not in PHASES]
        factors = heading_factors(path, {n: split_unit(sheets[n].sheet or "")[1] for n in used})
        matrices = {name: matrix * factors.get(name, 1.0) for name, matrix in matrices.items()}
        return matrix_readings(path, matrices, frequencies)
    table = only_table(tables)
    if cause := names.unmet_choice(table.header):
        raise table.fault(cause)
    if table.columns:
        return long_readings(table, sources, detectors, links, frequencies)
    if path.suffix.lower() == ".paa":
        raise table.fault("no fluorescence here: no header names the column flamplitude")
    ratio = table_matrix(table, sources, detectors)
    log.info("%s is taken as a source-by-detector matrix of emission over excitation", path)
    return matrix_readings(path, {"ratio": ratio}, frequencies)


def read_matrix_pair(
    excitation: Path, emission: Path, sources: Optodes, detectors: Optodes
) -> Readings:
    """The usable channels in two files that each hold a source-by-detector matrix."""
    files = {"excitation": excitation, "emission": emission}
    matrices = {name: read_matrix(path, name, sources, detectors) for name, path in files.items()}
    return matrix_readings(excitation, matrices)


def _sheets_of_quantities(tables: list[Table], names: Vocabulary = NAMES) -> dict[str, Table]:
    sheets: dict[str, Table] = {}
    for table, name in zip(tables, names.names([t.sheet or "" for t in tables]), strict=True):
        if name in sheets:
            raise table.fault(f"the sheet {sheets[name].sheet!r} also gives {name}")
        if name and name in (*QUANTITIES, *PHASES, "active") and not table.columns:
            sheets[name] = table
    return sheets


def read_matrix(path: Path, name: str, sources: Optodes, detectors: Optodes) -> Floats:
    if path.suffix.lower() in ARRAY_SUFFIXES:
        return array_matrix(path, name, sources, detectors)
    tables = read_tables(path, NAMES)
    table = _sheets_of_quantities(tables).get(name) or only_table(tables)
    if table.columns:
        raise table.fault(f"data.{name} takes a matrix; a table with this header goes in data.file")
    return table_matrix(table, sources, detectors)
