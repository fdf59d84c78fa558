import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skins import ball, cube, joined

from fdot_prior.mesh.rays import BATCH, first_hits


def places(skin, origins, directions):
    points, triangles = skin
    hit, weights = first_hits(points, triangles, np.array(origins), np.array(directions))
    return hit, np.einsum("rc,rcx->rx", weights, points[triangles[hit]])


def test_hits_agree_with_the_analytic_sphere():
    rng = np.random.default_rng(0)
    origins = rng.normal((60, 10, -20), 5, (BATCH + 500, 3))
    directions = rng.normal(0, 15, origins.shape) - origins
    hit, found = places(ball(25), origins, directions)

    unit = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    along = -np.vecdot(origins, unit)
    offset = np.linalg.norm(origins + along[:, None] * unit, axis=1)
    assert (hit[offset > 25] == -1).all()
    assert (hit[offset < 24.9] >= 0).all()
    exact = origins + (along - np.sqrt(np.abs(25**2 - offset**2)))[:, None] * unit
    assert np.linalg.norm(found - exact, axis=1)[offset < 20].max() < 0.15


@given(st.sampled_from([1e-3, 1.0, 1e3]), st.floats(-100, 100), st.integers(4, 200))
def test_no_ray_slips_through_an_edge_or_a_corner(radius, shift, nodes):
    center = radius * np.array([shift, 0, -shift])
    for points, triangles in (ball(radius, center, nodes + 4), cube(radius)):
        middles = (points[triangles] + points[np.roll(triangles, 1, axis=1)]) / 2
        targets = np.vstack([points, middles.reshape(-1, 3)])
        outward = targets - points.mean(axis=0)
        _, found = places((points, triangles), targets + 2 * outward, -outward)
        np.testing.assert_allclose(found, targets, rtol=0, atol=1e-7 * radius)


def test_the_first_surface_ahead_is_hit():
    small, large = cube(1), cube(2)
    skin = joined((small[0] + (10, 0, 0), small[1]), large)
    origins = [(20, 0.5, 0), (20, 1.5, 0), (5, 0.5, 0), (5, 0.5, 0), (0, 0, 0)]
    directions = [(-1, 0, 0), (-1, 0, 0), (-3, 0, 0), (1, 0, 0), (0, 0, 1)]
    expected = [(11, 0.5, 0), (2, 1.5, 0), (2, 0.5, 0), (9, 0.5, 0), (0, 0, 2)]
    np.testing.assert_allclose(places(skin, origins, directions)[1], expected, atol=1e-9)


def test_oblique_rays_stop_at_the_near_face_of_a_cube():
    rng = np.random.default_rng(0)
    targets, outward = rng.uniform(-1, 1, (2, 2000, 3))
    outward /= np.abs(outward).max(axis=1, keepdims=True)
    to_face = ((np.sign(outward) - targets) / outward).min(axis=1, keepdims=True)
    _, found = places(cube(1), targets + 5 * outward, -outward)
    np.testing.assert_allclose(found, targets + to_face * outward, atol=1e-9)


@pytest.mark.parametrize("direction", [(1, 0, 0), (0, 1, 0)])
def test_a_miss_has_no_triangle_and_no_weight(direction):
    hit, weights = first_hits(*cube(1), np.array([[5.0, 0, 0]]), np.array([direction]))
    assert hit.tolist() == [-1]
    assert not weights.any()
