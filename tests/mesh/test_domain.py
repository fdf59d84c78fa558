"""The built-in shapes, their skins, and the way between a file's numbering and DOLFINx's."""

from functools import cache

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from fdot_prior import InputError
from fdot_prior.mesh.domain import Domain
from fdot_prior.mesh.mesh import Mesh
from fdot_prior.mesh.settings import MeshSettings
from fdot_prior.mesh.shapes import build_shape

# The settings, the volume, the area of the skin, and half of each side of the bounding box.
SHAPES = {
    "cylinder": ({"radius": 5, "height": 8}, 200 * np.pi, 130 * np.pi, (5, 5, 4)),
    "sphere": ({"radius": 6}, 288 * np.pi, 144 * np.pi, (6, 6, 6)),
    "disc": ({"radius": 5}, 25 * np.pi, 10 * np.pi, (5, 5, 0)),
    "box": ({"lengths": (8, 6, 4)}, 192, 208, (4, 3, 2)),
    "box in 2D": ({"lengths": (8, 6)}, 48, 28, (4, 3, 0)),
}


@cache
def shape(name, size=1.0):
    mesh = build_shape(MeshSettings(shape=name.split()[0], size=size, **SHAPES[name][0]))
    return mesh, Domain.distribute(MPI.COMM_SELF, mesh)


@pytest.mark.parametrize("name", SHAPES)
def test_a_shape_has_its_volume_its_area_and_its_place(name):
    (mesh, domain), (_, volume, area, half) = shape(name), SHAPES[name]
    tolerance = 1e-12 if "box" in name else 0.015
    assert domain.volume == pytest.approx(volume, rel=tolerance)
    assert domain.surface.node_areas.sum() == pytest.approx(area, rel=tolerance)
    assert mesh.points.max(axis=0) == pytest.approx(half, rel=tolerance)
    assert -mesh.points.min(axis=0) == pytest.approx(half, rel=tolerance)
    assert np.median(domain.surface.facet_sizes) == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize("name", SHAPES)
def test_the_skin_faces_outward_and_encloses_the_volume(name):
    _, domain = shape(name)
    skin = domain.surface
    flux = np.vecdot(skin.area_vectors, skin.points[skin.facets[:, 0]])
    assert flux.min() > 0
    assert flux.sum() / domain.dim == pytest.approx(domain.volume, rel=1e-12)
    assert np.array_equal(skin.dofs, np.flatnonzero(domain.on_boundary))
    assert np.array_equal(skin.points, domain.points[skin.dofs])


@given(st.sampled_from(list(SHAPES)), st.tuples(*[st.floats(-9, 9)] * 3))
def test_the_nearest_point_of_the_skin_is_the_one_that_brute_force_finds(name, point):
    skin = shape(name, size=3.0)[1].surface

    def gap(corners):
        # The least-distance problem, as non-negative least squares.
        weights, _ = nnls(np.vstack([(corners - point).T, np.ones(len(corners))]), [0, 0, 0, 1])
        return np.linalg.norm(weights @ corners / weights.sum() - point)

    facet, weights = skin.nearest(np.array(point))
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)
    found = np.linalg.norm(weights @ skin.points[skin.facets[facet]] - point)
    assert found == pytest.approx(min(map(gap, skin.points[skin.facets])), abs=1e-9)


@given(st.sampled_from(["disc", "box"]), st.integers(0, 999), st.integers(0, 9))
def test_gather_and_scatter_follow_a_shuffled_file_with_unused_nodes(name, seed, unused):
    tidy, rng = shape(name, size=3.0)[0], np.random.default_rng(seed)
    order = rng.permutation(len(tidy.points) + unused)
    points = np.vstack([tidy.points, rng.uniform(50, 60, (unused, 3))])[order]
    mesh = Mesh(points, rng.permuted(order.argsort()[tidy.cells], axis=1))
    domain = Domain.distribute(MPI.COMM_SELF, mesh)

    slope = np.array([1, np.e, np.pi])
    in_file, in_domain = points[mesh.vertices] @ slope, domain.points @ slope
    assert domain.size == len(tidy.points)
    assert domain.scatter(in_file) == pytest.approx(in_domain)
    assert domain.gather(in_domain) == pytest.approx(in_file)
    cellwise = domain.scatter_cells((points @ slope)[mesh.cells].mean(axis=1))
    centres = domain.cell_space.tabulate_dof_coordinates()
    assert cellwise.x.array == pytest.approx(centres @ slope)
    assert domain.gather(domain.node_volumes) == pytest.approx(mesh.node_volumes[mesh.vertices])


def test_a_point_outside_is_not_located():
    assert shape("sphere")[1].locate(np.array([0, 4.3, 4.3])) is None


def test_a_mesh_of_quadrilaterals_is_refused():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 2, 2, dolfinx.mesh.CellType.quadrilateral)
    with pytest.raises(InputError, match="triangles or tetrahedra"):
        Domain(mesh)
