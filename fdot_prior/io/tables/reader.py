"""The tables of a file, whether it is a workbook or text."""

from pathlib import Path

from fdot_prior.io.tables.delimited import read_delimited
from fdot_prior.io.tables.table import Table
from fdot_prior.io.tables.vocabulary import Vocabulary
from fdot_prior.io.tables.workbook import is_workbook, only_table, read_workbook


def read_tables(path: Path, names: Vocabulary) -> list[Table]:
    return read_workbook(path, names) if is_workbook(path) else [read_delimited(path, names)]


def read_table(path: Path, names: Vocabulary) -> Table:
    return only_table(read_tables(path, names))
