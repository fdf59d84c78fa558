import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import Delaunay
from synthetic_results import block

from fdot_prior.mesh.mesh import Mesh
from fdot_prior.mesh.sampling import MAX_VOXELS, rasterise, voxel_size


def centres(volume):
    index = np.moveaxis(np.indices(volume.voxels.shape), 0, -1)
    return index @ volume.affine[:3, :3].T + volume.affine[:3, 3]


@given(dim=st.sampled_from([2, 3]), seed=st.integers(0, 999), spacing=st.floats(0.3, 4))
def test_voxels_equal_scipys_interpolation(dim, seed, spacing):
    rng = np.random.default_rng(seed)
    triangulation = Delaunay(rng.uniform(-3, 7, (40, dim)))
    mesh = Mesh(np.pad(triangulation.points, ((0, 0), (0, 3 - dim))), triangulation.simplices)
    values = rng.normal(size=40)
    volume = rasterise(mesh, values, spacing, outside=np.nan)
    expected = LinearNDInterpolator(triangulation, values)(centres(volume)[..., :dim])
    np.testing.assert_allclose(volume.voxels, expected, atol=1e-6)


@pytest.mark.parametrize("spacing", [0.5, 1, 2])
def test_centres_on_faces_edges_and_nodes_leave_no_holes(spacing):
    mesh = block((12, 12, 14), (12, 12, 14), corner=(0.1, -7.3, 100))
    volume = rasterise(mesh, mesh.points @ [1, 2, 3], spacing)
    np.testing.assert_allclose(volume.voxels, centres(volume) @ [1, 2, 3], rtol=1e-6)


def test_a_plane_mesh_is_one_layer_at_its_own_height():
    mesh = block((4, 2), 4, corner=(0, 0, 7))
    volume = rasterise(mesh, np.ones(len(mesh.points)), 0.5)
    assert volume.voxels.shape == (8, 4, 1)
    assert centres(volume)[0, 0, 0].tolist() == [0.25, 0.25, 7]


def test_voxels_are_a_little_finer_than_the_mesh():
    assert voxel_size(block((10, 10, 10), 5)) == 1.5


def test_a_graded_mesh_does_not_get_its_finest_cells_voxels_everywhere():
    even = block((1, 1, 1), 10)
    graded = Mesh(50 * even.points**8, even.cells)
    assert (50 / voxel_size(graded)) ** 3 < 4 * len(graded.cells)


def test_a_sparse_mesh_of_tiny_cells_does_not_fill_the_memory():
    speck = block((0.01, 0.01, 0.01), 1)
    mesh = Mesh(
        np.vstack([speck.points, speck.points + 100]), np.vstack([speck.cells, speck.cells + 8])
    )
    assert (100 / voxel_size(mesh)) ** 3 <= MAX_VOXELS
