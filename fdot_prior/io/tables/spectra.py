"""Tables against wavelength: a dye's emission, and the extinction of haemoglobin."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fdot_prior.arrays import Floats
from fdot_prior.findings import report
from fdot_prior.io.tables.reader import read_table
from fdot_prior.io.tables.table import Table
from fdot_prior.io.tables.vocabulary import Vocabulary

_WAVELENGTH = {"wavelength": "wavelengths lambda \u03bb nm wl wavelengthnm lambdanm"}
# In mol/l: 150 g of haemoglobin in a litre of blood, at 64,500 g/mol.
HAEMOGLOBIN = 150 / 64_500
# A spectrometer's baseline wavers about zero, by up to this share of the peak.
WAVERING = 0.1


@dataclass(frozen=True, eq=False)
class Curve:
    """One column, against rising wavelengths in nm."""

    table: Table
    wavelengths: Floats
    values: Floats

    @classmethod
    def of(cls, table: Table, column: int) -> "Curve":
        """Rows in which the column is blank are passed over."""
        wavelengths, values = table.numbers([table.columns.get("wavelength", 0), column])
        rows = np.flatnonzero(np.isfinite(values))
        for row in rows[~((wavelengths[rows] >= 100) & (wavelengths[rows] <= 20_000))].tolist():
            raise table.fault("the wavelength must be in nm, from 100 to 20,000", row)
        rows = rows[np.argsort(wavelengths[rows], kind="stable")]
        for row in rows[1:][np.diff(wavelengths[rows]) == 0].tolist():
            raise table.fault(f"the wavelength {wavelengths[row]:g} nm is given twice", row)
        if len(rows) < 2 or values[rows].max() <= 0:
            raise table.fault("a spectrum needs two wavelengths or more, and a positive value")
        for row in rows[values[rows] < -WAVERING * values[rows].max()].tolist():
            raise table.fault("a spectrum is not negative; give plain, linear values", row)
        return cls(table, wavelengths[rows], values[rows].clip(min=0))

    def at(self, wavelength: float) -> float:
        low, high = self.wavelengths[[0, -1]]
        if not low <= wavelength <= high:
            raise self.table.fault(f"{wavelength:g} nm is needed, but this has {low:g} to {high:g}")
        return float(np.interp(wavelength, self.wavelengths, self.values))

    def integral(self, low: float = -math.inf, high: float = math.inf) -> float:
        """It is zero beyond the table."""
        points = self.wavelengths.clip(low, high)
        values = np.interp(points, self.wavelengths, self.values)
        return float(np.diff(points) @ (values[1:] + values[:-1]) / 2)


def read_spectrum(path: Path, dye: str, edges: Sequence[Sequence[float]]) -> Floats:
    """The share of a dye's emission between each pair of `edges`."""
    names = Vocabulary({**_WAVELENGTH, "emission": "em"}, [{"wavelength"}])
    table = read_table(path, names)
    filled = {k for row in table.rows for k, cell in enumerate(row) if cell.strip()}
    others = sorted(filled - {table.columns.get("wavelength", 0)})
    headings = table.header if table.columns else ()
    words = {k: re.findall(r"[^\W_]+", text.casefold()) for k, text in enumerate(headings)}
    # Spectra are often exported with the excitation beside the emission, and for several dyes.
    own = re.findall(r"[^\W_]+", dye.casefold())
    for suits in (
        lambda heading: set(own) <= set(heading),
        lambda heading: {"em", "emission", "fluorescence"} & set(heading),
    ):
        others = [k for k in others if suits(words.get(k, []))] or others
    if len(others) != 1 or re.search(
        r"\b(ex|exc\w*|abs?|absor\w*)\b", " ".join(words.get(others[0], []))
    ):
        raise table.fault(f"give the columns wavelength, and emission or {dye!r}")
    curve = Curve.of(table, others[0])
    if curve.values[[0, -1]].max() > WAVERING * curve.values.max():
        low, high = curve.wavelengths[[0, -1]]
        counted = f"the amounts of {dye} count only its light from {low:g} to {high:g} nm"
        report("spectrum-cut-off", "note", f"{path.name} is cut off, so {counted}")
    shares = np.array([curve.integral(*pair) for pair in edges]) / curve.integral()
    if not shares.any():
        raise table.fault(f"{dye!r} emits nothing in any band; check the bands' wavelengths")
    return shares


@dataclass(frozen=True, eq=False)
class Extinction:
    """Molar extinction coefficients, to the base 10 and in 1/(cm M)."""

    oxygenated: Curve
    deoxygenated: Curve

    def mua(self, wavelength: float, blood: Floats, oxygenation: Floats) -> Floats:
        """In 1/mm, for `blood` as a share of the volume."""
        rich, poor = self.oxygenated.at(wavelength), self.deoxygenated.at(wavelength)
        return math.log(10) / 10 * HAEMOGLOBIN * blood * (poor + oxygenation * (rich - poor))


def read_extinction(path: Path) -> Extinction:
    kinds = {
        "hbo2": "hb02 hbo o2hb oxy oxyhb oxyhemoglobin oxyhaemoglobin",
        "hb": "hhb hbr deoxy deoxyhb deoxyhemoglobin deoxyhaemoglobin",
    }
    table = read_table(path, Vocabulary(_WAVELENGTH | kinds, [{"wavelength", *kinds}]))
    if not table.columns:
        raise table.fault("begin the table with the header wavelength,HbO2,Hb")
    curves = [Curve.of(table, table.columns[kind]) for kind in kinds]
    # Haemoglobin is nowhere under 200 in this unit, and in those of other tables mostly under 20.
    if np.median(curves[0].values) < 100:
        raise table.fault("give molar extinction coefficients in 1/(cm M): about 800 at 800 nm")
    return Extinction(*curves)
