"""The one module that knows how DOLFINx 0.9, 0.10 and 0.11 differ."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from fdot_prior.arrays import Floats, Ints

Comm = MPI.Comm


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
    return dolfinx.mesh.create_mesh(comm, cells, x=points, e=element)


def cell_geometry_nodes(mesh: dolfinx.mesh.Mesh) -> Ints:
    geometry = mesh.geometry
    return geometry.dofmaps[0] if hasattr(type(geometry), "dofmaps") else geometry.dofmap


def interpolation_points(space: dolfinx.fem.FunctionSpace) -> Floats:
    points = space.element.interpolation_points
    return points() if callable(points) else points


def refine(mesh: dolfinx.mesh.Mesh, cells: Ints) -> tuple[dolfinx.mesh.Mesh, Ints]:
    """Halve the edges of these cells. Also returns each new cell's parent, on the same rank."""
    topology = mesh.topology
    topology.create_entities(1)
    edges = dolfinx.mesh.compute_incident_entities(
        topology, cells.astype(np.int32), topology.dim, 1
    )
    option = dolfinx.mesh.RefinementOption.parent_cell
    refined, parents, _ = dolfinx.mesh.refine(mesh, edges, partitioner=None, option=option)
    # The parents are listed in the order in which the cells were made, before DOLFINx sorted them.
    made = np.asarray(refined.topology.original_cell_index)
    return refined, np.asarray(parents)[made - (made.min() if len(made) else 0)]
