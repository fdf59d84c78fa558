"""The shapes of tetrahedra, and how they hang together."""

import numpy as np

from fdot_prior.arrays import Floats, Ints
from fdot_prior.mesh.mesh import Mesh
from fdot_prior.mesh.scan.lattice import EDGES, joined

FACES = np.array([(1, 2, 3), (0, 3, 2), (0, 1, 3), (0, 2, 1)])


def signed_volumes(corners: Floats) -> Floats:
    """`corners` is (cells, 4, 3)."""
    a, b, c = np.moveaxis(corners[:, 1:] - corners[:, :1], 1, 0)
    return np.einsum("ij,ij->i", np.cross(a, b), c) / 6


def dihedral_angles(corners: Floats) -> Floats:
    """(cells, 6): the angles between each cell's faces, in degrees."""
    a, b, c = (corners[:, corner] for corner in FACES.T)
    normals = np.cross(b - a, c - a)
    normals /= np.linalg.norm(normals, axis=2, keepdims=True) + np.finfo(float).tiny
    cosines = -np.einsum("cij,cij->ci", normals[:, EDGES[:, 0]], normals[:, EDGES[:, 1]])
    return np.degrees(np.arccos(cosines.clip(-1, 1)))


def extreme_angles(mesh: Mesh) -> tuple[Floats, Floats]:
    """Each cell's smallest and largest angle: between faces, or in 2D between edges."""
    angles = []
    for cells in np.array_split(mesh.cells, len(mesh.cells) // 2**16 + 1):
        corners = mesh.points[cells]
        if mesh.dim == 3:
            angles.append(dihedral_angles(corners))
        else:
            a, b = (np.roll(corners, turn, axis=1) - corners for turn in (1, 2))
            sines = np.linalg.norm(np.cross(a, b), axis=2)
            angles.append(np.degrees(np.arctan2(sines, np.sum(a * b, axis=2))))
    every = np.vstack(angles)
    return every.min(axis=1), every.max(axis=1)


def positive_cells(points: Floats, cells: Ints) -> Ints:
    """The same cells, each with a positive signed volume."""
    return np.where(signed_volumes(points[cells])[:, None] < 0, cells[:, [1, 0, 2, 3]], cells)


def outward_faces(mesh: Mesh) -> Ints:
    """The surface's triangles, each turning anticlockwise as seen from outside."""
    return lone_faces(positive_cells(mesh.points, mesh.cells)[:, FACES].reshape(-1, 3))


def lone_faces(faces: Ints) -> Ints:
    """The triangles that occur once."""
    rising = np.sort(faces, axis=1)
    order = np.lexsort(rising.T)
    twin = np.pad((np.diff(rising[order], axis=0) == 0).all(axis=1), 1)
    return faces[order[~(twin[1:] | twin[:-1])]]


def pinched_nodes(triangles: Ints) -> Ints:
    """The nodes at which a closed surface touches itself: their triangles form no single ring."""
    count = int(triangles.max(initial=0)) + 1
    turns = np.vstack([np.roll(triangles, k, axis=1) for k in range(3)])
    spokes, ends, uses = np.unique(
        turns[:, :1] * count + turns[:, 1:], return_inverse=True, return_counts=True
    )
    hubs, rings = spokes // count, joined(ends.reshape(-1, 2), len(spokes))
    rings_at = np.bincount(hubs[np.unique(rings, return_index=True)[1]])
    return np.union1d(np.flatnonzero(rings_at > 1), hubs[uses != 2])
