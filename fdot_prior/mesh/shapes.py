"""The built-in shapes, meshed by Gmsh. All are centred on the origin, with z as their axis."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from fdot_prior.errors import FdotError
from fdot_prior.mesh.mesh import Mesh
from fdot_prior.mesh.settings import MeshSettings

if TYPE_CHECKING:
    import gmsh

# Adds a body to Gmsh's OpenCASCADE model.
type Solid = Callable[[type[gmsh.model.occ]], object]

_HXT = 10  # Gmsh's fastest volume mesher


def build_shape(settings: MeshSettings) -> Mesh:
    add, _, dim = _shape(settings)
    assert settings.size is not None
    return mesh_solid(add, settings.size, dim)


def expected_nodes(settings: MeshSettings) -> float:
    """Roughly how many nodes `build_shape` would make."""
    _, measure, dim = _shape(settings)
    assert settings.size is not None
    per_cube = {2: 1.2, 3: 0.65}[dim]
    return per_cube * math.exp(min(math.log(measure) - dim * math.log(settings.size), 100))


def _shape(settings: MeshSettings) -> tuple[Solid, float, int]:
    """How to add the shape to Gmsh's OpenCASCADE model, its volume, and its dimension."""
    r, height, lengths = settings.radius or 0.0, settings.height or 0.0, settings.lengths or ()
    corner = [-length / 2 for length in lengths]
    match settings.shape, len(lengths):
        case "cylinder", _:
            volume = math.pi * r * r * height
            return lambda occ: occ.addCylinder(0, 0, -height / 2, 0, 0, height, r), volume, 3
        case "sphere", _:
            return lambda occ: occ.addSphere(0, 0, 0, r), 4 / 3 * math.pi * r * r * r, 3
        case "disc", _:
            return lambda occ: occ.addDisk(0, 0, 0, r, r), math.pi * r * r, 2
        case "box", 2:
            return lambda occ: occ.addRectangle(*corner, 0, *lengths), math.prod(lengths), 2
        case _:
            return lambda occ: occ.addBox(*corner, *lengths), math.prod(lengths), 3


def mesh_solid(add: Solid, size: float, dim: int = 3) -> Mesh:
    """Mesh whatever `add` builds with `gmsh.model.occ`, with edges of about `size`."""
    try:
        import gmsh
    except OSError as error:
        raise FdotError(
            f"Gmsh cannot start: {error}. On Debian and Ubuntu, install libglu1-mesa libgl1 "
            "libxcursor1 libxft2 libxinerama1 libxrender1 libgomp1."
        ) from error

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        for option, value in {
            "General.Terminal": 0,
            "General.NumThreads": 1,  # more would give another mesh each time
            "Mesh.Algorithm3D": _HXT,
            "Mesh.MeshSizeMin": size,
            "Mesh.MeshSizeMax": size,
        }.items():
            gmsh.option.setNumber(option, value)
        add(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.generate(dim)
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        _, corners = gmsh.model.mesh.getElementsByType({2: 2, 3: 4}[dim])
    finally:
        gmsh.finalize()
    position = np.empty(int(tags.max()) + 1, dtype=np.int64)
    position[tags] = np.arange(len(tags))
    return Mesh(coordinates.reshape(-1, 3).copy(), position[corners].reshape(-1, dim + 1))
