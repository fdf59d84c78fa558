"""Tables of tissues: a label, and its name and optics."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fdot_prior.arrays import Floats
from fdot_prior.findings import report
from fdot_prior.io.spaces import millimetres_in
from fdot_prior.io.tables.numerals import is_number
from fdot_prior.io.tables.reader import read_table
from fdot_prior.io.tables.table import Table
from fdot_prior.io.tables.vocabulary import PER_LENGTH, Vocabulary, split_unit
from fdot_prior.io.text import plain_name

log = logging.getLogger(__name__)

_SPELLINGS = {
    "mua": "mua \u03bca \xb5a ua absorption absorptioncoefficient absorptioncoeff",
    "musp": "musp \u03bcsp \xb5sp musprime musr usp reducedscattering reducedscatteringcoefficient",
    "mus": "mus \u03bcs \xb5s us scatteringcoefficient",
    "g": "g anisotropy anisotropyfactor",
    "refractive_index": "n ri refractiveindex indexofrefraction",
}
_EMISSION = "emission_"
_WAVELENGTH = re.compile(r"(?i)(?:@|\bat )?\s*(?<!\d)\d{3,4}(?!\d)\s*(?:nm)?,?")


def _marked(words: str, marks: tuple[str, ...]) -> str:
    return " ".join(f"{word}{mark} {mark}{word}" for word in words.split() for mark in marks)


class _Columns(Vocabulary):
    def _match(self, heading: str) -> tuple[int, str | None]:
        """The prime of mus' must not be lost with the other punctuation."""
        heading = _without_wavelength(heading)
        return super()._match(re.sub(r"['\u2032\u2019\u00b4](_?[sS])?", _prime, heading))


def _without_wavelength(heading: str) -> str:
    return re.sub(r"\(\s*\)|\[\s*\]", "", _WAVELENGTH.sub(" ", heading)).strip(" _")


def _prime(match: re.Match[str]) -> str:
    return "sp" if match[1] else "p"


_COLUMNS = _Columns(
    {
        "label": "# id no number index region labelid tissueid tissuelabel",
        "name": "tissue organ tissuename organname",
        **{
            _EMISSION + k: _marked(words, ("m", "em", "emission"))
            for k, words in _SPELLINGS.items()
        },
        "blood": "bloodvolume bloodvolumefraction bloodfraction bvf",
        "oxygenation": "so2 sto2 oxygensaturation",
        "scattering_power": "scatteringpower scatterpower",
        # These come last, so that mua is not the m of the emission before ua.
        **{k: _marked(words, ("", "x", "ex", "excitation")) for k, words in _SPELLINGS.items()},
    },
    headers=[{"label", other} for other in ("name", "mua", "musp", "mus", "blood")],
)
_RANGES = {
    "mua": (0.0, 1000.0),
    "musp": (1e-9, 1000.0),
    "refractive_index": (1.0, 3.0),
    "blood": (0.0, 1.0),
    "oxygenation": (0.0, 1.0),
    "scattering_power": (0.0, 4.0),
}


@dataclass(frozen=True, eq=False)
class OpticsTable:
    """
    Attributes:
        rows: The row of each label.
        columns: By the coefficient's name and whether it is the emission's. NaN where blank.
    """

    source: Table
    rows: dict[int, int]
    names: dict[int, str]
    columns: dict[tuple[str, bool], Floats]

    def value(self, label: int, name: str, emission: bool) -> float | None:
        """Checked only here, since a row that is not used, such as the air's, may hold anything."""
        for key in [(name, emission), (name, False)] if label in self.rows else ():
            if key in self.columns and not np.isnan(value := self.columns[key][self.rows[label]]):
                low, high = _RANGES[name]
                if not low <= value <= high:
                    needed = "over 0" if name == "musp" else f"at least {low:g}"
                    cause = f"{name} is {value:g}, and must be {needed} and at most {high:g}"
                    advice = f". If this is no tissue, set mesh.outside = [{label}]"
                    raise self.source.fault(cause + advice * (not value), self.rows[label])
                return float(value)
        return None


def read_optics_table(path: Path) -> OpticsTable:
    """Coefficients come back in 1/mm, and musp from mus and g where it is not given."""
    table = read_table(path, _COLUMNS)
    if not table.columns:
        raise table.fault("begin the table with a header such as label,name,mua,musp,n")
    rows: dict[int, int] = {}
    for row, label in enumerate(table.numbers([table.columns["label"]])[0].tolist()):
        if not label.is_integer():
            raise table.fault("the label must be a whole number", row)
        if rows.setdefault(int(label), row) != row:
            raise table.fault(f"label {label:.0f} is also on line {table.lines[rows[label]]}", row)
    cells = table.cells(table.columns["name"]) if "name" in table.columns else [""] * len(rows)
    names = {label: plain_name(cells[row]) for label, row in rows.items()}

    given = {name: _numbers(table, name) for name in table.columns.keys() - {"label", "name"}}
    for prefix in ("", _EMISSION):
        anisotropy = given.get(prefix + "g", given.get("g"))
        if prefix + "mus" in given and anisotropy is not None:
            derived = given[prefix + "mus"] * (1 - anisotropy)
            stated = given.get(prefix + "musp", derived)
            given[prefix + "musp"] = np.where(np.isnan(stated), derived, stated)
        elif prefix + "mus" in given and prefix + "musp" not in given:
            raise table.fault("mus needs a column g. If it is the reduced scattering, call it musp")
    columns = {(k.removeprefix(_EMISSION), k.startswith(_EMISSION)): v for k, v in given.items()}
    _tell_of_unused(table, {name for name, _ in columns} & _RANGES.keys())
    return OpticsTable(table, rows, {label: name for label, name in names.items() if name}, columns)


def _tell_of_unused(table: Table, given: set[str]) -> None:
    """Numbers that are passed over may be the very coefficients that the table lacks."""
    unused = {k: h for k, h in enumerate(table.header) if h and k not in table.columns.values()}
    cells = ((k, cell) for row in table.rows for k, cell in enumerate(row) if k in unused)
    numeric = ", ".join(repr(unused[k]) for k in sorted({k for k, c in cells if is_number(c)}))
    cure = "Head the coefficients mua, musp and n, as in 'mua (1/cm)'"
    if numeric and not given:
        raise table.fault(f"none of the numbers are used: {numeric}. {cure}, or remove them")
    if numeric and "blood" not in given and (absent := sorted({"mua", "musp"} - given)):
        message = f"it gives no {' and no '.join(absent)}, and these are not used: {numeric}"
        report("unused-optics", "doubtful", f"{table.path}: {message}. {cure}")
    elif unused:
        log.info("%s: these columns are not used: %s", table.path, ", ".join(unused.values()))


def _numbers(table: Table, name: str) -> Floats:
    values = table.numbers([table.columns[name]])[0]
    unit = split_unit(_without_wavelength(table.header[table.columns[name]]))[1]
    if "mu" not in name or not unit:
        return values / 100 if unit == "%" else values
    if (length := re.fullmatch(PER_LENGTH, unit)) and (size := millimetres_in(length[1])):
        return values / size
    raise table.fault(f"{name} is in {unit!r}; give it in 1/mm, 1/cm or 1/m")
