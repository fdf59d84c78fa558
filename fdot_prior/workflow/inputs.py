"""All that a case's files hold, as plain arrays. Each part is read when it is first needed."""

import logging
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array

from fdot_prior.analysis.levels import tissue_shares
from fdot_prior.arrays import Floats, Ints
from fdot_prior.case.sections import Case
from fdot_prior.errors import InputError, Missing, bad_input
from fdot_prior.io.meshes.node_elem import holds_mesh
from fdot_prior.io.meshes.reader import read_mesh
from fdot_prior.io.nirfast import is_nirfast, read_nirfast_optics
from fdot_prior.io.scans.surfaces import is_surface
from fdot_prior.io.tables.optics_table import OpticsTable, read_optics_table
from fdot_prior.io.tables.optode_table import read_points
from fdot_prior.io.tables.spectra import read_spectrum
from fdot_prior.io.volumes import read_volume
from fdot_prior.light.optics import Optics
from fdot_prior.light.optodes import Optodes
from fdot_prior.mesh.mesh import Mesh
from fdot_prior.mesh.sampling import MAX_VOXELS
from fdot_prior.mesh.settings import ends_in, is_volume
from fdot_prior.mesh.shapes import build_shape, expected_nodes
from fdot_prior.mesh.space import Space
from fdot_prior.mesh.volume import Volume
from fdot_prior.prior.anatomy import border_weight, label_weights, scan_weights
from fdot_prior.workflow.limits import require_memory
from fdot_prior.workflow.tissues import StatedOptics, are_equal, with_organs
from fdot_prior.workflow.truth import true_yield

if TYPE_CHECKING:
    from fdot_prior.analysis.regions import Region
    from fdot_prior.io.layout import Layout
    from fdot_prior.mesh.scan.mesher import ScanMesh
    from fdot_prior.mesh.scan.threshold import Thresholded

logger = logging.getLogger(__name__)

# In 1/mm: where the fit starts, if the case leaves mua out.
TYPICAL_MUA = 0.02


@dataclass(frozen=True, eq=False)
class Inputs:
    """Under MPI, rank 0 alone touches these parts. An absent key raises `Missing`."""

    case: Case

    @cached_property
    def mesh(self) -> Mesh:
        mesh, labels = self._bare_mesh, self.label_volume
        table = next(filter(None, (self._optics_table, *self._band_tables)), None)
        names = (labels or mesh).label_names | (table.names if table else {})
        return replace(mesh, label_names=names, space=self.space)

    @cached_property
    def space(self) -> Space:
        """That of the mesh's file. One without axes is taken to share those of the next input."""
        if (own := self._own_space).axes:
            return own
        for path, space in self._other_spaces():
            if space.axes:
                message = "The mesh names no axes, so it is taken to have those of %s, %s"
                logger.info(f"{message}. If it has not, set mesh.space", path.name, space.axes)
                return replace(space, millimetres=1.0)
        return own

    @property
    def _own_space(self) -> Space:
        own, typed = (self.volume or self._bare_mesh).space, self.case.mesh.space
        return own if typed in (None, own.axes) else Space(typed)

    def _other_spaces(self) -> Iterator[tuple[Path, Space]]:
        case = self.case
        for path in (case.prior.anatomy, case.figures.scan):
            if isinstance(path, Path):
                yield path, self._volumes(path).space
        lists: list[object] = [case.optodes.sources, case.optodes.detectors]
        if case.geometry.landmarks or case.geometry.transform:  # The optodes have their own frame.
            lists = [case.geometry.landmarks and case.geometry.landmarks.scan]
        for path in (path for path in lists if isinstance(path, Path)):
            with suppress(InputError):  # The mesh does not need them.
                yield path, self._point_lists(path)[1]

    @cached_property
    def _point_lists(self) -> Callable[[Path], tuple[Optodes, Space]]:
        return cache(read_points)

    @cached_property
    def _volumes(self) -> Callable[[Path], Volume]:
        def read(path: Path) -> Volume:
            keys = self.case.mesh
            if self.volume and ends_in(path, (".mat", ".npy")):  # It has no grid of its own.
                return read_volume(path, keys.unit, keys.voxel_size)
            return read_volume(path)

        return cache(read)

    def read_scan(self, path: Path) -> Volume:
        """Any volume that the case names, in the mesh's coordinates."""
        if self.volume and path == self.case.mesh.file:
            return self.volume
        return self._volumes(path).in_space(self.space)

    @cached_property
    def _bare_mesh(self) -> Mesh:
        keys = self.case.mesh
        if self.scan_mesh is not None:
            return self.scan_mesh.mesh
        if keys.file is not None:
            if keys.size or keys.voxel_size:
                logger.info("%s is a mesh already, so it keeps its own sizes", keys.file)
            return read_mesh(keys.file, keys.unit, keys.outside_labels)
        if keys.shape is None or keys.size is None:
            raise Missing("mesh.file or mesh.shape")
        require_memory(keys.size, expected_nodes(keys))
        return build_shape(keys)

    @cached_property
    def label_volume(self) -> Volume | None:
        """The tissues that the mesh is made from, if they are on voxels."""
        return self.thresholded.labels if self.thresholded else self.volume

    @cached_property
    def thresholded(self) -> "Thresholded | None":
        """What was found in `mesh.file`, if that is a grey scan."""
        if self.volume is None or self.volume.is_labels:
            return None
        from fdot_prior.workflow.scans import find_body

        return find_body(self.case.mesh, self.volume)

    @cached_property
    def volume(self) -> Volume | None:
        """`mesh.file`, if that is a volume."""
        keys = self.case.mesh
        if keys.file is None or keys.height_map or not is_volume(keys.file):
            return None
        if ends_in(keys.file, (".mat",)) and holds_mesh(keys.file):
            return None
        return replace(
            read_volume(keys.file, keys.unit, keys.voxel_size), is_labels=not keys.is_grey
        )

    @cached_property
    def scan_mesh(self) -> "ScanMesh | None":
        """The mesh that was made from a volume or a surface, and how well it matches."""
        file = self.case.mesh.file
        if file is None or not (self.volume or self.case.mesh.height_map or is_surface(file)):
            return None
        from fdot_prior.workflow.scans import mesh_scan

        return mesh_scan(self.case.mesh, self.label_volume)

    @cached_property
    def scan(self) -> Volume | None:
        """`prior.anatomy` or else the volume that was meshed, in the mesh's coordinates."""
        anatomy = self.case.prior.anatomy
        return self.read_scan(anatomy) if isinstance(anatomy, Path) else self.volume

    @cached_property
    def _optics_table(self) -> OpticsTable | None:
        return read_optics_table(self.case.optics.table) if self.case.optics.table else None

    @cached_property
    def _band_tables(self) -> list[OpticsTable | None]:
        return [read_optics_table(band.table) if band.table else None for band in self.case.bands]

    @cached_property
    def _file_optics(self) -> tuple[Optics, Optics] | None:
        file = self.case.mesh.file
        return read_nirfast_optics(file) if file and is_nirfast(file) else None

    @property
    def optics_on_nodes(self) -> bool:
        return self._file_optics is not None

    @cached_property
    def _stated_optics(self) -> StatedOptics:
        keys = self.case.optics
        if self.guesses_mua:
            keys = keys.model_copy(update={"mua": TYPICAL_MUA})
        return StatedOptics(keys, self.mesh, self._file_optics, self._optics_table)

    @cached_property
    def optics(self) -> tuple[Optics, Optics]:
        """Excitation and emission; one and the same object if they are equal.

        Bioluminescence has the first band's for both.
        """
        if self.case.has_excitation or not self.case.bands:
            both = self._stated_optics.both()
            return both if self.case.has_excitation else (both[1], both[1])
        first = self._stated_optics.of_band(self.case.bands[0], self._band_tables[0], False)
        return first, first

    @cached_property
    def band_optics(self) -> list[Optics]:
        """A band whose optics equal the emission's has that very object."""
        case, emission = self.case, self.optics[1]
        pairs = zip(case.bands, self._band_tables, strict=True)
        found = (self._stated_optics.of_band(*pair, case.has_excitation) for pair in pairs)
        return [emission if are_equal(own, emission) else own for own in found]

    @cached_property
    def spectra(self) -> dict[str, Floats]:
        """Of the dyes that do not take theirs from a control."""
        bands, dyes = self.case.bands, self.case.dyes
        if len(bands) > 1 and not dyes:
            raise Missing("[[dyes]], each with its name and its spectrum in the bands")
        return {
            dye.name: read_spectrum(dye.spectrum, dye.name, [b.wavelengths or () for b in bands])
            if isinstance(dye.spectrum, Path)
            else np.array(dye.spectrum)
            for dye in dyes
            if dye.spectrum != "control"
        }

    def of_dye(self, number: int) -> "Inputs":
        """With that dye's phantom, and all else that has been read."""
        own = Inputs(self.case.of_dye(number))
        vars(own).update({k: v for k, v in vars(self).items() if k not in ("case", "truth")})
        return own

    @property
    def guesses_mua(self) -> bool:
        """Whether the case leaves mua to the fit."""
        keys, solver = self.case.optics, self.case.solver
        stated = [keys.mua, keys.emission.mua, keys.table, *(r.mua for r in keys.region.values())]
        fits = keys.fit != "none" and solver.method == "auto" and solver.priorconditioner != "none"
        has_musp = keys.musp is not None or bool(keys.region)
        fits &= self.case.has_excitation and keys.extinction is None
        return fits and has_musp and set(stated) == {None} and not self.optics_on_nodes

    @cached_property
    def true_optics(self) -> tuple[Optics, Optics]:
        """What `simulate` uses: with the phantom's organs."""
        if self.guesses_mua:
            raise Missing("optics.mua, in 1/mm, to simulate")
        excitation, emission = self.optics
        excited = self.with_organs(excitation)
        return excited, excited if emission is excitation else self.with_organs(emission)

    def with_organs(self, optics: Optics) -> Optics:
        if not (organs := self.case.phantom.organs if self.case.phantom else ()):
            return optics
        mesh = self.mesh
        places = mesh.points if self.optics_on_nodes else mesh.points[mesh.cells].mean(axis=1)
        return with_organs(optics, organs, places)

    @cached_property
    def regions(self) -> "list[Region]":
        from fdot_prior.workflow.regions import placed_regions

        return placed_regions(self.case.analysis.regions, self.mesh)

    @cached_property
    def backdrop(self) -> Volume | None:
        """The scan under the slices. Reading it also tests `[figures]` and the regions."""
        from fdot_prior.workflow.figures import prepare_figures

        keys, _ = self.case.figures, self.regions
        scan = self.read_scan(keys.scan) if isinstance(keys.scan, Path) else self.scan
        return prepare_figures(keys, self.mesh, scan)

    @cached_property
    def layout(self) -> "Layout":
        from fdot_prior.io.layout import case_layout  # Late, since it loads DOLFINx.

        return case_layout(self.case, self.mesh, self._point_lists)

    @cached_property
    def tissue_shares(self) -> tuple[Ints, csr_array]:
        """The labels that may get a level, and each one's share of each node."""
        return tissue_shares(self.mesh, self.label_volume)

    @cached_property
    def edge_weights(self) -> Floats | None:
        """One for each cell, if the case asks for anatomy."""
        anatomy, low = self.case.prior.anatomy, border_weight(self.case.prior.penalty)
        if not isinstance(anatomy, Path):
            return label_weights(self.mesh, low) if anatomy else None
        mesh, scan = self.mesh, self.scan
        assert scan is not None
        try:
            return scan_weights(mesh, scan.within(MAX_VOXELS), low)
        except InputError as error:
            raise bad_input(anatomy, str(error)) from None

    @cached_property
    def truth(self) -> Floats | None:
        """The phantom at every node of the mesh."""
        return true_yield(self.case, self.mesh, self.label_volume)
