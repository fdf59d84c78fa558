"""Read a mesh in any of the supported formats."""

import re
from pathlib import Path

from fdot_prior.errors import bad_input
from fdot_prior.geometry.mesh import Mesh
from fdot_prior.io.mesh_checks import checked_mesh
from fdot_prior.io.nirfast import is_nirfast, read_nirfast_mesh
from fdot_prior.io.number_blocks import Passage
from fdot_prior.io.text import read_text
from fdot_prior.io.toast import read_toast_mesh


def read_mesh(path: Path, unit: str = "mm") -> Mesh:
    """The mesh in mm, with all the nodes of the file in its order. `unit` is the file's."""
    if is_nirfast(path):
        return checked_mesh(read_nirfast_mesh(path), unit)
    file = Passage(path, read_text(path))
    if not re.search("MeshData", file.text):
        raise bad_input(path, "this is not a NIRFAST or Toast++ mesh")
    return checked_mesh(read_toast_mesh(file), unit)
