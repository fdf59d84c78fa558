from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skins import ball, cube, joined

from fdot_prior.errors import InputError
from fdot_prior.instrument.camera.geometry import Camera
from fdot_prior.instrument.camera.view import look

# Standing on +x and facing the origin with z up, +y is on one's right.
ORTHOGRAPHIC = Camera((100, 0, 0), (-1, 0, 0), (0, 0, 1), pixels=(8, 6), pitch=(2, 2))
PINHOLE = replace(ORTHOGRAPHIC, pitch=(0.5, 0.5), focal_length=20)


@pytest.mark.parametrize(
    ("camera", "point", "column", "row"),
    [
        # The top left pixel's centre is at y = -7, z = 5.
        (ORTHOGRAPHIC, (3, 5, 3), 6, 1),
        (ORTHOGRAPHIC, (-9, -7, -5), 0, 5),
        # A pixel covers 2 mm at a distance of 80 mm, and 4 mm at 160 mm.
        (PINHOLE, (20, 5, 3), 6, 1),
        (PINHOLE, (-60, -6, -10), 2, 5),
        # With y up, +z is on one's left.
        (replace(ORTHOGRAPHIC, up=(0.3, 1, 0)), (0, 5, 3), 2, 0),
    ],
)
def test_a_known_point_lands_on_its_pixel(camera, point, column, row):
    np.testing.assert_allclose(camera.project([point]), [(column, row)], atol=1e-12)
    view = look(camera, *ball(0.5, point, nodes=100), 80)
    assert np.argwhere(view.usable).tolist() == [[row, column]]
    assert np.flatnonzero(view.detection.sum(axis=1)).tolist() == [row * 8 + column]


def test_a_point_behind_a_pinhole_has_no_pixel():
    assert np.isnan(PINHOLE.project([(120, 1, 1)])).all()


def test_corners_run_clockwise_from_the_top_left():
    outline = [(-8, 6), (8, 6), (8, -6), (-8, -6)]
    np.testing.assert_allclose(ORTHOGRAPHIC.corners(), [(100, *yz) for yz in outline])
    np.testing.assert_allclose(PINHOLE.corners(80), [(20, *yz) for yz in outline])


@given(st.sampled_from([ORTHOGRAPHIC, PINHOLE]), st.integers(1, 6), st.floats(-2, 2))
def test_a_binned_ray_passes_through_the_middle_of_its_bin(camera, n, tilt):
    camera = replace(camera, direction=(-1, tilt, tilt / 2))
    origins, directions = camera.binned(n).rays()
    middles = [(column, row) for row in range(6 // n) for column in range(8 // n)]
    expected = n * np.array(middles) + (n - 1) / 2
    np.testing.assert_allclose(camera.project(origins + 70 * directions), expected, atol=1e-9)


def test_pixels_on_a_sphere_miss_graze_or_interpolate():
    points, triangles = ball(20)
    view = look(replace(ORTHOGRAPHIC, pixels=(50, 44), pitch=(1, 1)), points, triangles, 60)
    y, z = np.meshgrid(np.arange(50) - 24.5, 21.5 - np.arange(44))
    sine = np.hypot(y, z) / 20
    assert view.missed[sine > 1].all()
    assert view.grazing[(sine > 0.9) & (sine < 0.99)].all()
    assert view.usable[sine < 0.83].all()
    assert not (view.missed & view.grazing).any()

    seen = (view.detection @ points).reshape(44, 50, 3)
    exact = np.dstack([20 * np.sqrt(np.abs(1 - sine**2)), y, z])
    np.testing.assert_allclose(seen[view.usable], exact[view.usable], atol=0.15)
    assert not seen[~view.usable].any()


def test_a_hidden_surface_is_not_seen():
    points, triangles = joined(ball(20), ball(8, (40, 0, 0)))
    view = look(replace(ORTHOGRAPHIC, pixels=(90, 90), pitch=(0.5, 0.5)), points, triangles, 85)
    read = view.detection.sum(axis=0) > 0
    x, offset = points[:, 0], np.hypot(points[:, 1], points[:, 2])
    assert not read[(x < -2) | ((x < 30) & (offset < 5))].any()
    assert read[(x > 0) & (x < 30) & (offset > 9) & (offset < 18)].all()


def test_rays_that_touch_an_edge_do_not_put_the_camera_inside():
    camera = Camera((9, 9, 0), (-1, -1, 0), (0, 0, 1), (5, 5), (np.sqrt(0.5), 0.5))
    assert look(camera, *cube(1), 80).usable[1:-1, 1:-1].all()


@pytest.mark.parametrize(
    ("camera", "message"),
    [
        (replace(PINHOLE, position=(1, 0, 0)), "inside the body"),
        (replace(ORTHOGRAPHIC, position=(0, 12, 0)), "inside the body"),
        (replace(ORTHOGRAPHIC, direction=(1, 0, 0)), r"\(100, 0, 0\) mm.*sees nothing"),
        (replace(ORTHOGRAPHIC, position=(100, 16.9, 0), pitch=(2, 0.1)), "grazing_limit"),
    ],
)
def test_a_misplaced_camera_is_refused(camera, message):
    with pytest.raises(InputError, match=message):
        look(camera, *ball(10), 60)


def test_up_cannot_be_the_direction_of_view():
    with pytest.raises(InputError, match=r"camera\.up"):
        replace(ORTHOGRAPHIC, direction=(0, 0, -2))
