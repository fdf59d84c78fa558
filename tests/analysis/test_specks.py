import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from synthetic_results import block, bump

from fdot_prior.analysis.quantities import quantities
from fdot_prior.analysis.specks import without_specks

COARSE = block((24, 16, 16), (15, 10, 10))
FINE = block((24, 16), (96, 64))


def ball(mesh, centre, radius):
    return 1.0 * (np.linalg.norm(mesh.points - centre, axis=1) <= radius)


@pytest.mark.parametrize(("mesh", "z"), [(COARSE, 8), (FINE, 0)])
@given(height=st.floats(0.3, 100), x=st.sampled_from([3.2, 8.0, 19.2]))
def test_a_speck_of_any_height_leaves_the_inclusion_as_it_was(mesh, z, height, x):
    body, speck = ball(mesh, (8, 8, z), 4), height * bump(mesh, (x, 0, z), 0.7)
    found = quantities(mesh, body + speck)
    [inclusion], [marked] = found["inclusions"], found["specks"]
    assert inclusion["center"] == pytest.approx([8, 8, z], abs=0.05)
    assert inclusion["amount"] == pytest.approx(mesh.node_volumes @ body, rel=0.01)
    assert marked["center"] == pytest.approx([x, 0, z], abs=0.4)
    assert marked["amount"] == pytest.approx(mesh.node_volumes @ speck, rel=0.01)
    assert found["amount"] == pytest.approx(mesh.node_volumes @ (body + speck))
    assert without_specks(mesh, body + speck).max() == pytest.approx(1, abs=0.01)


def test_a_speck_that_touches_an_inclusion_does_not_swallow_it():
    values = bump(FINE, (12, 4, 0), 3) + 20 * bump(FINE, (12, 0, 0), 0.5)
    found = quantities(FINE, values)
    assert [inclusion["peak"] for inclusion in found["inclusions"]] == [pytest.approx(1)]
    assert len(found["specks"]) == 1


@pytest.mark.parametrize(
    ("mesh", "centre", "radius"),
    [
        (COARSE, (8, 1.6, 8), 2),
        (COARSE, (8, 0, 8), 3),
        (COARSE, (8, 1.6, 8), 0.5),
        (FINE, (8, 1, 0), 1),
        (FINE, (8, 0, 0), 2.5),
    ],
)
def test_a_shallow_inclusion_is_no_speck(mesh, centre, radius):
    found = quantities(mesh, ball(mesh, centre, radius))
    assert (len(found["inclusions"]), found["specks"]) == (1, [])


def test_a_faint_patch_of_surface_is_a_speck_only_beside_much_more_dye():
    x, y = FINE.points[:, :2].T
    patch = 0.2 * ((abs(x - 18) < 3) & (y < 1.6))
    assert len(quantities(FINE, patch)["inclusions"]) == 1
    found = quantities(FINE, patch + ball(FINE, (8, 9, 0), 4.5))
    assert (len(found["inclusions"]), len(found["specks"])) == (1, 1)


def test_ripples_beside_a_lone_speck_are_not_inclusions():
    ripples = 1e-5 * bump(FINE, (12, 8, 0), 2)
    found = quantities(FINE, bump(FINE, (8, 0, 0), 0.7) + ripples)
    assert (found["inclusions"], len(found["specks"])) == ([], 1)
