import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic_results import block, bump, make_result

from fdot_prior.analysis.series import time_series

SHEET = block((30, 30), 30)
LEFT, RIGHT = bump(SHEET, (8, 9, 0), 2), bump(SHEET, (21, 20, 0), 2)
WHOLE = np.pi * 2**2 / np.log(2)


def series_of(*images):
    names = [str(number) for number in range(len(images))]
    return time_series([make_result(SHEET, image) for image in images], names, None)


@settings(max_examples=10)
@given(order=st.permutations([(1.0, 0.02), (0.7, 0.3), (0.3, 0.6), (0.0, 0.8)]))
def test_inclusions_keep_their_curves_when_they_change_rank_or_fade(order):
    left, right = series_of(*(a * LEFT + b * RIGHT for a, b in order))["inclusions"]
    assert left["center"] == pytest.approx([8, 9, 0], abs=0.01)
    for inclusion, heights in zip((left, right), np.transpose(order), strict=True):
        curves = inclusion["curves"]
        assert curves["amount"] == pytest.approx(WHOLE * heights, rel=0.01, abs=0.01)
        assert curves["peak"] == pytest.approx([h if h > 0.1 else None for h in heights])


def test_a_drifting_inclusion_is_one_inclusion():
    places = [8, 11, 14, 17]
    [drifting] = series_of(*(bump(SHEET, (x, 15, 0), 2) / x for x in places))["inclusions"]
    assert drifting["curves"]["x"] == pytest.approx(places)


def test_noise_before_the_injection_and_specks_set_neither_curves_nor_limits():
    noise = 1e-3 * np.random.default_rng(0).random(len(LEFT))
    series = series_of(noise, LEFT + 30 * bump(SHEET, (20, 0, 0), 0.3))
    assert len(series["inclusions"]) == 1
    assert series["limits"] == pytest.approx([0, 1], abs=1e-6)


def test_a_body_without_labels_is_one_tissue():
    [body] = series_of(0 * LEFT + 1, 0 * LEFT + 3)["tissues"]
    assert (body["name"], body["curves"]["mean"]) == ("body", pytest.approx([1, 3]))
