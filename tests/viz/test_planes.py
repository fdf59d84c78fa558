from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from synthetic_results import block, bump, make_result

from fdot_prior.analysis.inclusions import POORLY_SEEN
from fdot_prior.errors import InputError
from fdot_prior.light.optodes import Optodes
from fdot_prior.viz.plane import draw_plane
from fdot_prior.viz.section import cut, in_plane_axes
from fdot_prior.viz.slices import choose_planes

LENGTHS = np.array([10.0, 12.0, 14.0])
BOX = block(LENGTHS, (10, 12, 14))


def length(segments):
    return np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1).sum()


def colours_at(ax, places):
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1]
    return [pixels[round(y), round(x), :3].astype(int) for x, y in ax.transData.transform(places)]


@given(axis=st.integers(0, 2), share=st.floats(0, 1) | st.sampled_from([0, 0.5, 1]))
def test_a_box_is_cut_to_a_rectangle_even_through_nodes(axis, share):
    position, others = share * LENGTHS[axis], in_plane_axes(axis)
    section = cut(BOX, axis, position)
    assert section.mesh.cell_volumes.sum() == pytest.approx(LENGTHS[others].prod())
    assert length(section.borders()[0]) == pytest.approx(2 * LENGTHS[others].sum())
    slope = np.array([1.0, -2.0, 3.0])
    expected = section.mesh.points[:, :2] @ slope[others] + slope[axis] * position
    np.testing.assert_allclose(section.sample(BOX.points @ slope), expected, atol=1e-3)


def test_the_border_between_tissues_is_found():
    mesh = replace(BOX, cell_labels=(BOX.points[BOX.cells, 0].mean(axis=1) > 4).astype(int))
    _, border = cut(mesh, 2, 3.3).borders()
    np.testing.assert_allclose(border[..., 0], 4)
    assert length(border) == pytest.approx(12)


def test_a_spot_is_drawn_at_its_coordinates():
    ax = Figure().subplots()
    draw_plane(ax, BOX, bump(BOX, (2, 6, 11), 1.5), axis=1, position=6, cmap="gray")
    spot, *mirrored = colours_at(ax, [(2, 11), (8, 11), (2, 3)])
    assert spot.min() > 230
    assert np.max(mirrored) < 10
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x (mm)", "z (mm)")


def test_poorly_seen_tissue_is_faded():
    ax = Figure().subplots()
    x = BOX.points[:, 0]
    draw_plane(ax, BOX, 0 * x, position=7, sensitivity=x * POORLY_SEEN / 5, cmap="gray")
    unseen, seen = colours_at(ax, [(4, 6), (6, 6)])
    assert seen.max() == 0
    assert unseen.min() > 80
    assert np.ptp(unseen) == 0


def test_a_plane_outside_the_body_is_refused():
    with pytest.raises(InputError, match="z = 99 mm misses"):
        draw_plane(Figure().subplots(), BOX, BOX.points[:, 0], position=99)


def test_planes_pass_through_the_phantoms_spheres():
    spheres = [{"center": (3, 3, z), "radius": 1.0, "value": 1.0} for z in (11, 2, 7, 500)]
    result = make_result(BOX, bump(BOX, (5, 5, 5), 2), settings={"phantom": {"spheres": spheres}})
    assert choose_planes(result) == [(2, 2), (2, 7), (2, 11)]


def test_one_inclusion_is_cut_three_ways():
    planes = choose_planes(make_result(BOX, bump(BOX, (4, 5, 9), 2.1)))
    np.testing.assert_allclose(planes, [(2, 9), (0, 4), (1, 5)], atol=0.01)


def test_the_plane_of_a_ring_of_optodes_comes_first():
    ring = Optodes([(3, 0, 7), (3, 12, 7), (3, 6, 0), (3, 6, 14)])
    result = replace(make_result(BOX, bump(BOX, (7, 5, 9), 2.1)), sources=ring, detectors=ring)
    np.testing.assert_allclose(choose_planes(result), [(0, 3), (0, 7), (1, 5), (2, 9)], atol=0.01)
