from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from synthetic_results import block, bump

from fdot_prior.analysis.inclusions import MAX_INCLUSIONS, find_inclusions
from fdot_prior.analysis.tissues import tissue_means

BOX = block((30, 20, 20), (36, 24, 24))
SHEET = block((30, 30), 30)


def test_a_gaussian_has_its_closed_form_figures():
    [found] = find_inclusions(BOX, 0.1 * bump(BOX, (10, 10, 10), 3.5))
    assert found["center"] == pytest.approx([10, 10, 10], abs=0.01)
    assert found["peak"] == pytest.approx(0.1)
    ball = 4 / 3 * np.pi * 3.5**3
    assert found["volume"] == pytest.approx(ball, rel=0.05)
    # 3 * (the integral of r^2 2^(-r^2) from 0 to 1) is the mean over the ball.
    assert found["integral"] == pytest.approx(0.1 * 0.6708 * ball, rel=0.05)


@given(background=st.floats(0, 0.3), weak=st.floats(0.3, 1))
def test_amounts_count_the_blur_and_not_the_background(background, weak):
    values = background + bump(SHEET, (8, 8, 0), 2) + 0.99 * weak * bump(SHEET, (20, 19, 0), 2.5)
    amounts = [found["amount"] for found in find_inclusions(SHEET, values)]
    whole = np.pi / np.log(2) * np.array([2**2, 0.99 * weak * 2.5**2])
    assert amounts == pytest.approx(whole, rel=0.01)


@given(scale=st.sampled_from([1e-9, 1.0, 1e4]), background=st.floats(0, 1))
def test_a_weak_inclusion_is_found_beside_a_strong_one(scale, background):
    values = background + bump(SHEET, (9, 15, 0), 2.5) + 0.3 * bump(SHEET, (20, 15, 0), 2.5)
    found = find_inclusions(SHEET, scale * values)
    np.testing.assert_allclose([f["center"] for f in found], [(9, 15, 0), (20, 15, 0)], atol=0.1)


def test_tissue_that_no_reading_sees_does_not_set_the_background():
    unseen = SHEET.points[:, 1] > 15
    values = bump(SHEET, (15, 8, 0), 2) + 0.02 * unseen
    [found] = find_inclusions(SHEET, values, np.where(unseen, 0.01, 1.0))
    assert found["amount"] == pytest.approx(np.pi * 2**2 / np.log(2), rel=0.01)


def test_a_shoulder_is_not_an_inclusion():
    values = bump(SHEET, (12, 15, 0), 3) + 0.6 * bump(SHEET, (19, 15, 0), 2)
    assert len(find_inclusions(SHEET, values)) == 1


@pytest.mark.parametrize("level", [0.0, 0.3, -0.3])
def test_a_uniform_image_has_none(level):
    assert find_inclusions(SHEET, np.full(len(SHEET.points), level)) == []


def test_ripples_on_a_background_are_not_inclusions():
    assert find_inclusions(SHEET, 1 + 0.05 * np.sin(SHEET.points[:, 0])) == []


@given(seed=st.integers(0, 999))
def test_regions_agree_with_labelling_every_peak_on_a_grid(seed):
    image = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(31, 31)), 1.5)
    image *= np.pad(np.ones((29, 29)), 1)  # no specks
    volumes = SHEET.node_volumes
    heights = image - np.quantile(image.ravel(), 0.5, weights=volumes, method="inverted_cdf")
    neighbours = [[1, 1, 0], [1, 1, 1], [0, 1, 1]]
    expected = []
    for node in map(tuple, np.argwhere(heights > 0.1 * max(image.max(), heights.max()))):
        regions, _ = ndimage.label(heights > heights[node] / 2, neighbours)
        region = regions == regions[node]
        if heights[region].max() == heights[node]:
            expected.append((image[node], volumes[region.ravel()].sum()))
    found = [(f["peak"], f["volume"]) for f in find_inclusions(SHEET, image.ravel())]
    np.testing.assert_allclose(found, sorted(expected, reverse=True)[:MAX_INCLUSIONS])


def test_an_inclusion_in_unseen_tissue_is_marked():
    values = bump(SHEET, (7, 15, 0), 2) + 0.8 * bump(SHEET, (23, 15, 0), 2)
    sensitivity = np.where(SHEET.points[:, 0] < 15, 0.5, 0.01)
    assert [f["poorly_seen"] for f in find_inclusions(SHEET, values, sensitivity)] == [False, True]


def test_means_over_cell_labels_are_exact_for_a_linear_image():
    x = SHEET.points[:, 0]
    mesh = replace(SHEET, cell_labels=np.where(x[SHEET.cells].mean(axis=1) < 10, 7, -1))
    assert tissue_means(mesh, x) == [
        pytest.approx({"label": -1, "volume": 600, "mean": 20, "amount": 12000}),
        pytest.approx({"label": 7, "volume": 300, "mean": 5, "amount": 1500}),
    ]


def test_node_labels_come_before_cell_labels():
    labels = (SHEET.points[:, 0] > 10).astype(int)
    mesh = replace(SHEET, node_labels=labels, cell_labels=np.zeros(len(SHEET.cells), dtype=int))
    assert [(t["volume"], t["mean"]) for t in tissue_means(mesh, 1.0 + labels)] == [
        pytest.approx((315, 1)),
        pytest.approx((585, 2)),
    ]
    assert tissue_means(SHEET, 1.0 + labels) == []
