"""Halving edges of random Delaunay meshes, against SciPy's convex hull."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import ConvexHull, Delaunay

from fdot_prior.mesh.bisection import Bisection
from fdot_prior.mesh.mesh import Mesh


def random_mesh(rng, dim):
    points = rng.random((40, dim))
    return Mesh(np.pad(points, ((0, 0), (0, 3 - dim))), Delaunay(points).simplices)


@given(st.integers(0, 999), st.sampled_from([2, 3]), st.floats(0.05, 1))
def test_the_pieces_fill_their_cells_and_meet_face_to_face(seed, dim, share):
    rng = np.random.default_rng(seed)
    coarse = random_mesh(rng, dim)
    marked = np.arange(len(coarse.cells)) < share * len(coarse.cells)
    fine = Bisection.of(coarse).halved(marked)
    assert (np.bincount(fine.origins)[marked] == 2**dim).all()
    fine = fine.halved(rng.random(len(fine.origins)) < 0.2)
    mesh = fine.mesh
    assert np.bincount(fine.origins, mesh.cell_volumes) == pytest.approx(coarse.cell_volumes)
    assert fine.hats @ coarse.points == pytest.approx(mesh.points)
    planes = ConvexHull(coarse.points[:, :dim]).equations
    depths = -(mesh.points[:, :dim] @ planes[:, :dim].T + planes[:, dim]).max(axis=1)
    assert (mesh.on_boundary == (depths < 1e-12)).all()


def test_equally_long_edges_are_cut_alike_in_any_numbering():
    points = np.indices((3, 3, 3)).reshape(3, -1).T * 1.0
    mesh = Mesh(points, Delaunay(points).simplices)
    cells, order = mesh.cells[mesh.cell_volumes > 0], np.random.default_rng(0).permutation(27)
    centres = []
    for mesh in (Mesh(points, cells), Mesh(points[order], np.argsort(order)[cells[::-1, ::-1]])):
        fine = Bisection.of(mesh).halved(np.ones(len(cells), bool)).mesh
        centres.append(np.unique(fine.points[fine.cells].sum(axis=1), axis=0))
    assert np.array_equal(*centres)
