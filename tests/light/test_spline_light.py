"""Light on a coarser grid, against the factor of the mesh's own equations."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from simplices import block, function

from fdot_prior import ForwardModel, Optics, Optodes
from fdot_prior.light import costs, spline_light
from fdot_prior.mesh.splines import spline_values

SOURCES = Optodes([[0, 4, 3], [7, 0, 5]], [0, 1.0])
DETECTORS = Optodes([[20, 3, 4], [12, 8, 2], [9, 4, 8]], [1.0, 0, 0])


def coarse_enough(set_attribute):
    """Splines pay only on meshes that are too large for a test."""
    set_attribute(costs, "splines_are_cheaper", lambda *_: True)
    set_attribute(spline_light, "FEWEST_CELLS", 500)


def models(body, optics, **options):
    return [
        ForwardModel(body, optics, SOURCES, DETECTORS, approximate=approximate, **options)
        for approximate in (False, True)
    ]


def require_agreement(body):
    exact, coarse = models(body, Optics(0.02, 1.0), emission=Optics(0.015, 0.9))
    assert coarse.on_splines and not exact.on_splines
    errors = np.abs(coarse.excitation / exact.excitation - 1)
    assert errors.mean() < 0.01 and errors.max() < 0.03
    under_a_point_source = np.linalg.norm(exact.points - [1.5, 4, 3], axis=1) < 1.5
    for h in (np.ones(exact.shape[1]), 1.0 * under_a_point_source):
        assert coarse.matvec(h) == pytest.approx(exact.matvec(h), rel=0.02)


@pytest.fixture(scope="module")
def body():
    return block((36, 14, 14), (20.0, 8.0, 8.0))


@given(st.integers(0, 1000), st.floats(0.3, 5.0))
def test_splines_sum_to_one_and_hold_any_slope(seed, spacing):
    low, high = np.array([-1.0, 2, 0]), np.array([4.0, 3, 2.5])
    points = np.vstack([np.random.default_rng(seed).uniform(low, high, (20, 3)), low, high])
    values = spline_values(points, low, high, spacing)
    shape = ((high - low) / spacing).astype(int) + 3
    centres = low + spacing * (np.indices(shape).reshape(3, -1).T - 0.5)
    assert values.sum(axis=1) == pytest.approx(1)
    assert values @ centres == pytest.approx(points)


def test_the_readings_are_those_of_the_mesh(body, monkeypatch):
    coarse_enough(monkeypatch.setattr)
    require_agreement(body)


def test_a_thin_clear_layer_is_left_to_the_mesh(body, monkeypatch):
    coarse_enough(monkeypatch.setattr)
    musp = function(body, lambda x: np.where(np.abs(x[0] - 10.3) < 0.3, 0.02, 1.0), True)
    exact, asked = models(body, Optics(0.02, musp))
    assert not asked.on_splines
    assert asked.excitation == pytest.approx(exact.excitation, rel=1e-12)


def test_a_small_mesh_is_not_worth_it(body):
    assert not ForwardModel(
        body, Optics(0.02, 1.0), SOURCES, DETECTORS, approximate=True
    ).on_splines
