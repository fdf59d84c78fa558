"""All that a case's files hold, as plain arrays. Each part is read when it is first needed."""

import logging
import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from fdot_prior.arrays import Floats
from fdot_prior.backend.machine import memory
from fdot_prior.case.sections import Case
from fdot_prior.errors import InputError, Missing, bad_input
from fdot_prior.io.layout import Layout, case_layout
from fdot_prior.io.meshes.reader import read_mesh
from fdot_prior.io.nirfast import is_nirfast, read_nirfast_optics
from fdot_prior.io.volumes import read_volume
from fdot_prior.light import costs
from fdot_prior.light.optics import Optics
from fdot_prior.mesh.mesh import Mesh
from fdot_prior.mesh.phantom import phantom_values
from fdot_prior.mesh.shapes import build_shape, expected_nodes
from fdot_prior.mesh.volume import Volume
from fdot_prior.prior.anatomy import label_weights, scan_weights
from fdot_prior.workflow.tissues import case_optics, warn_of_doubtful_model

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Inputs:
    """Under MPI, rank 0 alone touches these parts. An absent key raises `Missing`."""

    case: Case

    @cached_property
    def mesh(self) -> Mesh:
        keys = self.case.mesh
        if keys.file is not None:
            return read_mesh(keys.file, keys.unit)
        if keys.shape is None:
            raise Missing("mesh.file or mesh.shape")
        nodes = expected_nodes(keys)
        if nodes * costs.BYTES_PER_NODE > memory():
            raise InputError(
                f"mesh.size = {keys.size:g} would make about {nodes:.2g} nodes, which need some "
                f"{nodes * costs.BYTES_PER_NODE / 1e9:.2g} GB of memory; this machine has "
                f"{memory() / 1e9:.0f} GB. Choose a larger size"
            )
        return build_shape(keys)

    @cached_property
    def scan(self) -> Volume | None:
        """The case's scan, in the mesh's coordinates."""
        anatomy = self.case.prior.anatomy
        return read_volume(anatomy) if isinstance(anatomy, Path) else None

    @cached_property
    def _file_optics(self) -> tuple[Optics, Optics] | None:
        file = self.case.mesh.file
        return read_nirfast_optics(file) if file and is_nirfast(file) else None

    @property
    def optics_on_nodes(self) -> bool:
        return self._file_optics is not None

    @cached_property
    def optics(self) -> tuple[Optics, Optics]:
        """Excitation and emission; one and the same object if they are equal."""
        optics = case_optics(self.case.optics, self.mesh, self._file_optics)
        warn_of_doubtful_model(self.mesh, optics, self.optics_on_nodes)
        return optics

    @cached_property
    def layout(self) -> Layout:
        return case_layout(self.case, self.mesh)

    @cached_property
    def edge_weights(self) -> Floats | None:
        """One for each cell, if the case asks for anatomy."""
        anatomy = self.case.prior.anatomy
        if not isinstance(anatomy, Path):
            return label_weights(self.mesh) if anatomy else None
        mesh, scan = self.mesh, self.scan
        assert scan is not None
        try:
            return scan_weights(mesh, scan)
        except InputError as error:
            raise bad_input(anatomy, str(error)) from None

    @cached_property
    def truth(self) -> Floats | None:
        """The phantom at every node of the mesh."""
        phantom = self.case.phantom
        if phantom is None:
            return None
        points = self.mesh.points[self.mesh.vertices]
        for number, sphere in enumerate(phantom.spheres, 1):
            if len(sphere.center) < self.mesh.dim:
                raise InputError(f"phantom.spheres.{number}.center needs three coordinates")
            alone = phantom.model_copy(update={"background": math.nan, "spheres": (sphere,)})
            if not (phantom_values(alone, points) >= 0).any():
                logger.warning("Sphere %d of the phantom holds no node of the mesh", number)
        return self.mesh.on_all_nodes(phantom_values(phantom, points))
