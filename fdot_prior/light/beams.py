"""Where a beam's light becomes diffuse: one scattering length along its path under the surface."""

from weakref import WeakKeyDictionary

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx and PETSc)

import dolfinx
import numpy as np
from scipy.sparse import csr_array

from fdot_prior.arrays import Floats
from fdot_prior.light.tissue import Tissue
from fdot_prior.mesh.domain import Domain
from fdot_prior.mesh.surface import Surface

# A point that lies beyond a thin part of the body is drawn back by halves, at most this often.
HALVINGS = 24

# The last paths under each surface's nodes, and their loads: a fit of mua leaves them as they are.
_under_nodes: WeakKeyDictionary[Surface, tuple[Floats, csr_array]] = WeakKeyDictionary()


def beam_loads(tissue: Tissue, spots: csr_array, directions: Floats | None) -> csr_array:
    """(sources, owned unknowns), each of unit power. Collective.

    Args:
        spots: (sources, surface nodes): the share of each source's light that enters at each node.
        directions: Of the beams in air. Without them, light enters along the surface's normal.
    """
    domain, surface = tissue.domain, tissue.domain.surface
    depths = 1 / _on_surface(domain, tissue.nodal_musp)[:, None]
    if directions is None:
        paths, known = -depths * surface.node_normals, _under_nodes.get(surface)
        if known is None or not np.array_equal(known[0], paths):
            known = _under_nodes[surface] = paths, _point_loads(domain, surface.points, paths)
        return spots @ known[1]
    nodes, in_air = spots.indices, directions.repeat(np.diff(spots.indptr), axis=0)
    index = _on_surface(domain, domain.around_nodes(tissue.refractive_index))[nodes]
    paths = depths[nodes] * _refracted(in_air, surface.node_normals[nodes], index)
    shares = csr_array(
        (spots.data, np.arange(len(nodes)), spots.indptr), (len(directions), len(nodes))
    )
    return shares @ _point_loads(domain, surface.points[nodes], paths)


def _on_surface(domain: Domain, values: Floats) -> Floats:
    return np.concatenate(domain.comm.allgather(values))[domain.surface.dofs]


def _refracted(directions: Floats, normals: Floats, index: Floats) -> Floats:
    """Snell's law."""
    unit = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    along = (unit - np.sum(unit * normals, axis=1, keepdims=True) * normals) / index[:, None]
    return along - np.sqrt((1 - np.sum(along**2, axis=1, keepdims=True)).clip(min=0)) * normals


def _point_loads(domain: Domain, starts: Floats, paths: Floats) -> csr_array:
    """(points, owned unknowns): a unit source at the end of each path."""
    tree = dolfinx.geometry.bb_tree(domain.mesh, domain.dim, padding=1e-9)
    unknowns = np.zeros((len(starts), domain.dim + 1))
    weights, left = np.zeros_like(unknowns), np.arange(len(starts))
    for share in [*0.5 ** np.arange(HALVINGS), 0.0]:
        found = _located(domain, tree, starts[left] + share * paths[left])
        everyone = np.array(domain.comm.allgather(found))
        finder = everyone[:, 1].sum(axis=2).round().argmax(axis=0)
        unknowns[left], weights[left] = everyone[finder, :, np.arange(len(left))].swapaxes(0, 1)
        if not len(left := left[~weights[left].any(axis=1)]):
            break
    rows = np.arange(0, weights.size + 1, domain.dim + 1)
    entries = weights.ravel(), unknowns.ravel().astype(int), rows
    return csr_array(entries, (len(starts), domain.global_size))[:, domain.owned]


def _located(domain: Domain, tree: dolfinx.geometry.BoundingBoxTree, points: Floats) -> Floats:
    """(2, points, corners): global unknowns and barycentric weights; zero outside this rank."""
    near = dolfinx.geometry.compute_collisions_points(tree, points)
    point = np.arange(len(points)).repeat(np.diff(near.offsets))
    dofs = domain.space.dofmap.list[near.array]
    corners = np.insert(domain.local_points[dofs, : domain.dim], domain.dim, 1.0, axis=2)
    wanted = np.insert(points[point, : domain.dim], domain.dim, 1.0, axis=1)
    weights = np.linalg.solve(corners.mT, wanted[..., None])[..., 0]
    inside = weights.min(axis=1) > -1e-9
    found = np.zeros((2, len(points), domain.dim + 1))
    found[0, point[inside]] = domain.global_numbers(dofs[inside].ravel()).reshape(-1, dofs.shape[1])
    found[1, point[inside]] = weights[inside]
    return found
