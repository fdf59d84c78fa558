"""Scans of bodies whose shapes are known, and checks of their meshes that use no mesher's code."""

from collections import Counter, defaultdict
from itertools import combinations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fdot_prior.mesh.volume import Volume


def scan_of(labels_at, reach, axes=0.5):
    """`labels_at(points)` on voxels with these edge vectors, as columns, that cover ±`reach`."""
    axes = axes * np.eye(3) if np.ndim(axes) < 2 else np.asarray(axes)
    half = np.ceil(np.abs(np.linalg.inv(axes)) @ np.broadcast_to(reach, 3)).astype(int)
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = axes, -axes @ (half - 0.3)
    index = np.moveaxis(np.indices(2 * half + 1), 0, -1)
    return Volume(labels_at(index @ axes.T + affine[:3, 3]).astype(np.float32), affine)


def ball(points, radius, centre=(0, 0, 0)):
    return np.linalg.norm(points - centre, axis=-1) < radius


def ball_with_organ(points):
    return np.where(ball(points, 3, (2, 1, 0)), 5, ball(points, 7))


def ball_volume(radius):
    return 4 / 3 * np.pi * radius**3


def smallest_dihedral(mesh):
    """From the gradients of the barycentric coordinates, which are the faces' normals."""
    corners = np.pad(mesh.points[mesh.cells], ((0, 0), (0, 0), (0, 1)), constant_values=1)
    normals = np.linalg.inv(corners)[:, :3]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return np.degrees(np.arccos(-np.einsum("cki,ckj->cij", normals, normals).min()))


def assert_one_manifold_body(mesh):
    """Returns the surface's Euler number: 2 for a ball, 0 for a ring, 4 with a cavity."""
    corners = mesh.points[mesh.cells]
    volumes = np.linalg.det(corners[:, 1:] - corners[:, :1]) / 6
    assert volumes.min() > 0 and len(np.unique(mesh.cells)) == len(mesh.points)
    faces = np.sort(mesh.cells, axis=1)[:, list(combinations(range(4), 3))].reshape(-1, 3)
    keys = faces @ len(mesh.points) ** np.arange(3)
    _, first, which, uses = np.unique(keys, True, True, True)
    assert uses.max() == 2
    incidence = coo_array((np.ones(len(which)), (np.arange(len(which)) // 4, which))).tocsr()
    assert connected_components(incidence @ incidence.T)[0] == 1
    # The two cells of a face lie on its two sides, so none is folded over another.
    a, b, c = np.moveaxis(mesh.points[faces], 1, 0)
    sides = np.sum(np.cross(b - a, c - a) * (corners.mean(axis=1).repeat(4, axis=0) - a), axis=1)
    assert not np.bincount(which, np.sign(sides))[uses == 2].any()

    surface, rings = faces[first[uses == 1]].tolist(), defaultdict(lambda: defaultdict(list))
    edges = Counter(edge for face in surface for edge in combinations(face, 2))
    assert set(edges.values()) == {2}
    for a, b, c in surface:
        for hub, one, other in ((a, b, c), (b, c, a), (c, a, b)):
            rings[hub][one].append(other)
            rings[hub][other].append(one)
    for ring in rings.values():
        walk = [next(iter(ring))]
        while ahead := [node for node in ring[walk[-1]] if node not in walk]:
            walk.append(ahead[0])
        assert len(walk) == len(ring)
    return len(rings) - len(edges) + len(surface)
