"""The one module that knows how DOLFINx 0.9, 0.10 and 0.11 differ."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from fdot_prior.arrays import Floats, Ints
from fdot_prior.backend.partition import Part, partition

Comm = MPI.Comm
# Of the MPI messages by which the ranks learn who shares their nodes.
_GHOST_TAG = 1201


def versions() -> dict[str, str]:
    from petsc4py import PETSc

    vendor, release = MPI.get_vendor()
    return {
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": f"{vendor} {'.'.join(map(str, release))}",
    }


def create_mesh(comm: Comm, cells: Ints, points: Floats) -> dolfinx.mesh.Mesh:
    """Distribute the simplices that rank 0 holds; the other ranks pass empty arrays."""
    dim = points.shape[1]
    shape = {1: "interval", 2: "triangle", 3: "tetrahedron"}[dim]
    element = ufl.Mesh(basix.ufl.element("Lagrange", shape, 1, shape=(dim,)))
    cells, points = np.ascontiguousarray(cells, np.int64), np.ascontiguousarray(points)
    if not dolfinx.__version__.startswith("0.11."):
        return dolfinx.mesh.create_mesh(comm, cells, x=points, e=element)
    # This version takes ready parts. Its own ordering took 13 s for 1.6 million cells, and ours 1.
    parts = partition(cells, points, comm.size) if comm.rank == 0 else []
    return _mesh_of(comm, comm.scatter(parts) if comm.size > 1 else parts[0], element)


def _mesh_of(comm: Comm, part: Part, element: ufl.Mesh) -> dolfinx.mesh.Mesh:
    cpp, owned = dolfinx.cpp, len(part.points) - len(part.ghosts)
    shape = dolfinx.fem.coordinate_element(element.ufl_coordinate_element().basix_element)
    nodes = cpp.common.IndexMap(comm, owned, part.ghosts, part.ghost_owners, tag=_GHOST_TAG)
    topology = cpp.mesh.Topology(
        cpp.mesh.to_type(element.ufl_cell().cellname),
        nodes,
        cpp.common.IndexMap(comm, len(part.cells)),
        cpp.graph.AdjacencyList_int32(part.cells),
        part.given_cells,
    )
    geometry = cpp.mesh.Geometry_float64(
        nodes, part.cells, shape._cpp_object, part.points, part.given_nodes
    )
    return dolfinx.mesh.Mesh(cpp.mesh.Mesh_float64(comm, topology, geometry), element)


def cell_geometry_nodes(mesh: dolfinx.mesh.Mesh) -> Ints:
    geometry = mesh.geometry
    return geometry.dofmaps[0] if hasattr(type(geometry), "dofmaps") else geometry.dofmap


def interpolation_points(space: dolfinx.fem.FunctionSpace) -> Floats:
    points = space.element.interpolation_points
    return points() if callable(points) else points
