"""The optics of a case at each wavelength, from its keys and from a NIRFAST set."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fdot_prior.arrays import Floats, Ints
from fdot_prior.case.bands import BandSettings
from fdot_prior.errors import InputError, Missing, bad_input
from fdot_prior.findings import report
from fdot_prior.io.tables.optics_table import OpticsTable
from fdot_prior.io.tables.spectra import Extinction, read_extinction
from fdot_prior.light.optics import Optics
from fdot_prior.light.settings import OpticsSettings, RegionSettings
from fdot_prior.mesh.mesh import Mesh
from fdot_prior.mesh.phantom import Organ

logger = logging.getLogger(__name__)

NAMES = ("mua", "musp", "refractive_index")
DEFAULT_INDEX = 1.4
# In 1/mm. Tissue stays a hundred times below this.
LARGEST_COEFFICIENT = 1000.0
CLEAR_MUSP = 0.1


@dataclass(frozen=True, eq=False)
class StatedOptics:
    """A coefficient is a number, or one value per node or per cell.

    Later entries win: the mesh's own file, [optics], [optics.emission], the table,
    [optics.region.N] and [optics.region.N.emission]. Values lie on nodes if `from_file` does, and
    otherwise on cells.
    """

    settings: OpticsSettings
    mesh: Mesh
    from_file: tuple[Optics, Optics] | None
    table: OpticsTable | None = None

    def __post_init__(self) -> None:
        settings, present, table = self.settings, self._present, self.table
        if absent := sorted(set(settings.region) - set(present)):
            has = (
                f"its labels are {', '.join(map(str, present))}" if present else "it has no labels"
            )
            raise InputError(f"optics.region.{absent[0]}: the mesh has no such tissue; {has}")
        if table is not None:
            _check_table(table, settings, present)
            musp = {label: _of_tissue(label, "musp", False, settings, table) for label in present}
            _tell_of_clear_tissue(musp, table.names, table.source.path.name)

    def both(self) -> tuple[Optics, Optics]:
        """Excitation and emission; one and the same object if they are equal."""
        keys, table = self.settings, self.table
        if not (self.from_file or table or keys.region or keys.musp) and keys.mua is None:
            raise Missing("optics.mua and optics.musp, in 1/mm")
        excitation, emission = (
            self._checked({name: self._at(keys.wavelength, name, emitted) for name in NAMES})
            for emitted in (False, True)
        )
        return excitation, excitation if are_equal(excitation, emission) else emission

    def of_band(
        self, band: BandSettings, table: OpticsTable | None, has_excitation: bool
    ) -> Optics:
        """The emission's at the band's wavelength, then the band's own keys and table, and then
        what [optics.region.N] says of the emitted light."""
        found = {}
        if table is not None:
            _check_table(table, self.settings, self._present)
        middle = sum(band.wavelengths) / 2 if band.wavelengths else None
        for name in NAMES:
            typed = getattr(band, name)
            found[name] = values = self._at(middle, name, True, f"of the band {band.name!r}")
            values[:] = values if typed is None else typed
            for label in self._present if table or typed is not None else ():
                region = self.settings.region.get(label, RegionSettings())
                own = (
                    getattr(region.emission, name) if has_excitation else _typed(region, name, True)
                )
                own = table.value(label, name, True) if own is None and table else own
                if own is not None:
                    values[self._labels == label] = own
        return self._checked(found, f" in the band {band.name!r}")

    @property
    def _labels(self) -> Ints | None:
        return self.mesh.cell_labels if self.from_file is None else self.mesh.node_labels

    @cached_property
    def _present(self) -> list[int]:
        return [] if self._labels is None else np.unique(self._labels).tolist()

    @cached_property
    def _extinction(self) -> Extinction | None:
        return read_extinction(self.settings.extinction) if self.settings.extinction else None

    @cached_property
    def _told_of_the_index(self) -> None:
        logger.info("The refractive index is %g where the case gives none", DEFAULT_INDEX)

    def _stated(self, name: str, emission: bool = False) -> Floats:
        """NaN where nothing is."""
        settings, table = self.settings, self.table
        count = len(self.mesh.cells if self.from_file is None else self.mesh.points)
        values = np.full(count, getattr(self.from_file and self.from_file[emission], name, np.nan))
        if (value := _typed(settings, name, emission)) is not None:
            values[:] = value
        for label in self._present if table else settings.region:
            if (value := _of_tissue(label, name, emission, settings, table)) is not None:
                values[self._labels == label] = value
        return values

    def _at(self, wavelength: float | None, name: str, emission: bool, whose: str = "") -> Floats:
        """With blood for mua, and with the power law for musp, where the case has them."""
        values, keys = self._stated(name, emission), self.settings
        lacking = Missing(f"the wavelengths {whose}" if whose else "optics.wavelength, in nm")
        if name == "mua" and self._extinction:
            if wavelength is None:
                raise lacking
            blood = self._stated("blood"), self._stated("oxygenation")
            mua = self._extinction.mua(wavelength, *blood)
            if np.isnan(mua).all() or (np.isnan(mua) & ~np.isnan(blood[0])).any():
                raise Missing("optics.blood and optics.oxygenation, for optics.extinction")
            return np.where(np.isnan(mua), values, mua)
        if name == "mua" and any(own.blood is not None for own in (keys, *keys.region.values())):
            raise Missing(
                "optics.extinction, a table of haemoglobin's extinction, for optics.blood"
            )
        if (
            name == "musp"
            and whose
            and (power := np.nan_to_num(self._stated("scattering_power"))).any()
        ):
            if keys.wavelength is None:
                raise Missing("optics.wavelength, at which musp is stated, for scattering_power")
            if wavelength is None:
                raise lacking
            return values * (wavelength / keys.wavelength) ** -power
        return values

    def _checked(self, found: dict[str, Floats], where: str = "") -> Optics:
        if (unset := np.isnan(found["refractive_index"])).any():
            self._told_of_the_index  # noqa: B018
            found["refractive_index"][unset] = DEFAULT_INDEX
        for name, values in found.items():
            if (unset := np.isnan(values)).any():
                labels = self._labels
                whose = "" if unset.all() or labels is None else f" for tissue {labels[unset][0]}"
                raise Missing(f"optics.{name}{whose}{where}, in 1/mm")
            if values.max() > LARGEST_COEFFICIENT:
                raise InputError(f"optics.{name} reaches {values.max():g}{where}. Is it in 1/mm?")
        mua, musp, index = (float(v[0]) if np.ptp(v) == 0 else v for v in found.values())
        return Optics(mua, musp, index)


def are_equal(first: Optics, second: Optics) -> bool:
    return all(np.array_equal(getattr(first, name), getattr(second, name)) for name in NAMES)


def _typed(keys: RegionSettings, name: str, emission: bool) -> float | None:
    special = getattr(keys.emission, name) if emission else None
    return getattr(keys, name) if special is None else special


def _of_tissue(
    label: int, name: str, emission: bool, settings: OpticsSettings, table: OpticsTable | None
) -> float | None:
    typed = _typed(settings.region[label], name, emission) if label in settings.region else None
    return table.value(label, name, emission) if typed is None and table else typed


def _check_table(table: OpticsTable, settings: OpticsSettings, present: list[int]) -> None:
    file = table.source.path
    if not table.rows.keys() & set(present):
        has = f"its labels are {', '.join(map(str, present))}" if present else "it has no labels"
        raise bad_input(file, f"the mesh has none of these tissues; {has}")
    if unlisted := [str(n) for n in present if n not in table.rows and n not in settings.region]:
        message = f"it has no row for label {', '.join(unlisted)}, so [optics] holds there"
        report("table-lacks-tissue", "note", f"{file.name}: {message}")


def _tell_of_clear_tissue(musp: dict[int, float | None], names: dict[int, str], file: str) -> None:
    if clear := [label for label, value in musp.items() if value and value < CLEAR_MUSP]:
        listed = " and ".join(f"{names.get(n, 'tissue')} (label {n})" for n in clear)
        report(
            "clear-tissue",
            "note",
            f"{file}: musp is under {CLEAR_MUSP:g}/mm in {listed}. "
            "Diffusion does not hold in clear tissue, so do not trust the image in or near it. To "
            "give label N the scattering of its neighbours, set optics.region.N.musp",
        )


def with_organs(optics: Optics, organs: Sequence[Organ], places: Floats) -> Optics:
    """`places` are where the coefficients' values lie."""
    values = {name: np.full(len(places), getattr(optics, name)) for name in ("mua", "musp")}
    for organ in organs:
        offsets = (places[:, : len(organ.center)] - organ.center) / organ.radii
        for name, coefficient in values.items():
            if (value := getattr(organ, name)) is not None:
                coefficient[np.linalg.norm(offsets, axis=1) <= 1] = value
    return replace(optics, mua=values["mua"], musp=values["musp"])
