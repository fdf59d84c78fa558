from dataclasses import replace

import numpy as np
import pytest

from fdot_prior import InputError
from fdot_prior.mesh.settings import MeshSettings
from fdot_prior.mesh.shapes import build_shape
from fdot_prior.mesh.volume import Volume
from fdot_prior.prior.anatomy import label_weights, scan_weights

CENTRE, RADIUS = np.array([2.0, -1.0, 1.5]), 4.0
LOW = 0.05


@pytest.fixture(scope="module")
def ball():
    return build_shape(MeshSettings(shape="sphere", radius=10.0, size=1.1))


def from_border(points):
    return np.linalg.norm(points - CENTRE, axis=-1) - RADIUS


def scan(contrast=1.0, noise=0.0, shift=0.0):
    """A body in air with one organ, on unequal voxels with a flipped and two swapped axes."""
    affine = np.array([[0, 0.5, 0, -12], [-0.4, 0, 0, 12], [0, 0, 0.8, -12], [0, 0, 0, 1.0]])
    places = np.moveaxis(np.indices((60, 48, 30)), 0, -1) @ affine[:3, :3].T + affine[:3, 3]
    voxels = 5.0 * (np.linalg.norm(places, axis=-1) < 10) + contrast * (from_border(places) < 0)
    affine[0, 3] += shift
    return Volume(voxels + noise * np.random.default_rng(0).standard_normal(voxels.shape), affine)


def test_node_labels_weaken_just_the_cells_that_straddle_a_border(ball):
    inside = from_border(ball.points) < 0
    weights = label_weights(replace(ball, node_labels=3 * inside), LOW)
    straddling = inside[ball.cells].any(axis=1) & ~inside[ball.cells].all(axis=1)
    assert np.array_equal(weights, np.where(straddling, LOW, 1))


def test_cell_labels_weaken_one_layer_on_each_side_of_the_border(ball):
    inside = from_border(ball.points[ball.cells].mean(axis=1)) < 0
    weak = label_weights(replace(ball, cell_labels=np.where(inside, 1, 7)), LOW) < 1
    shared = np.intersect1d(ball.cells[inside], ball.cells[~inside])
    assert np.array_equal(weak, np.isin(ball.cells, shared).any(axis=1))


@pytest.mark.parametrize("noise", [0.0, 0.15])
def test_a_scan_weakens_the_organs_border_but_not_the_skin(ball, noise):
    weights = scan_weights(ball, scan(noise=noise), LOW)
    distances = from_border(ball.points)[ball.cells]
    crossing = (distances.min(axis=1) < -0.2) & (distances.max(axis=1) > 0.2)
    assert np.quantile(weights[crossing], 0.95) < 0.15
    assert np.mean(weights[np.abs(distances).min(axis=1) > 1.5] > 0.5) > 0.9


def test_anatomy_without_borders_is_refused(ball):
    with pytest.raises(InputError, match="two tissue labels"):
        label_weights(ball, LOW)
    with pytest.raises(InputError, match="uniform"):
        scan_weights(ball, replace(scan(), voxels=np.ones((60, 48, 30))), LOW)
    with pytest.raises(InputError, match="same frame"):
        scan_weights(ball, scan(shift=40), LOW)
