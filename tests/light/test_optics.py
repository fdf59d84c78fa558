import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from fdot_prior.light.optics import boundary_coefficient

PUBLISHED = {
    "keijzer": [2.348, 2.570, 2.744],
    "haskell": [2.515, 2.759, 2.948],
    "groenhuis": [2.790, 3.050, 3.251],
}


@pytest.mark.parametrize("formula", PUBLISHED)
def test_zeta_has_its_published_values_and_is_one_without_a_step_in_the_index(formula):
    indices = np.array([1.33, 1.37, 1.4])
    assert boundary_coefficient(indices, formula) == pytest.approx(PUBLISHED[formula], abs=1e-3)
    assert boundary_coefficient(1.0, formula) == pytest.approx(1, abs=4e-3)


@given(st.floats(1.01, 3))
def test_haskells_zeta_is_the_ratio_of_fresnel_moments(n):
    def transmitted(angle):
        out = np.arcsin(n * np.sin(angle))
        s, p = (ratio(angle - out) / ratio(angle + out) for ratio in (np.sin, np.tan))
        return 1 - (s**2 + p**2) / 2

    def moment(k):
        lost = quad(lambda a: np.sin(a) * np.cos(a) ** k * transmitted(a), 0, np.arcsin(1 / n))
        return 1 - (k + 1) * lost[0]

    assert boundary_coefficient(n, "haskell") == pytest.approx((1 + moment(2)) / (1 - moment(1)))


def test_a_number_is_taken_as_it_is():
    assert boundary_coefficient(np.array([1.0, 1.4]), 2.5).tolist() == [2.5, 2.5]
