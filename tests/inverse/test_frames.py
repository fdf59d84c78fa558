"""A frame that starts from an earlier one is as true as one that is solved alone."""

import numpy as np
import pytest
from discs import Disc

from fdot_prior import InputError, quantify, reconstruct
from fdot_prior.analysis.accuracy import true_error
from fdot_prior.mesh.phantom import PhantomSettings, phantom_values

ONE = {"center": (9, -5), "radius": 5.5, "value": 0.05}
OTHER = {"center": (-10, 8), "radius": 5.0, "value": 0.04}


@pytest.fixture(scope="module")
def disc():
    return Disc(1.0)


@pytest.fixture(scope="module")
def measure():
    fine = Disc(0.33)

    def readings(spheres, noise=0.02, seed=2, background=0.0):
        truth = phantom_values(PhantomSettings(spheres=spheres, background=background), fine.points)
        return fine.model.simulate(truth, noise, seed)

    return readings


@pytest.fixture(scope="module")
def first(disc, measure):
    return reconstruct(disc.model, measure([ONE, OTHER], seed=1))


def error(image, spheres):
    mesh, values = image.refined.mesh.whole.mesh, image.refined.gather()
    return true_error(mesh, values, PhantomSettings(spheres=spheres))


def followed(image):
    return "earlier frame" in image.reason


@pytest.mark.parametrize("levels", [(0.05, 0.04), (0.1, 0.03), (0.02, 0.06)])
def test_new_levels_are_found_in_a_few_steps(disc, measure, first, levels):
    spheres = [
        sphere | {"value": level} for sphere, level in zip((ONE, OTHER), levels, strict=True)
    ]
    image = reconstruct(disc.model, measure(spheres), start=first)
    # At twice the level, the first frame's outline may be too rough for these readings.
    assert max(levels) >= 0.1 or (followed(image) and len(image.history) <= 4)
    assert image.verdict == "good" and error(image, spheres) < 0.25
    found = sorted(quantify(image)["inclusions"], key=lambda inclusion: -inclusion["center"][0])
    amounts = [np.pi * sphere["radius"] ** 2 * sphere["value"] for sphere in spheres]
    assert [inclusion["amount"] for inclusion in found] == pytest.approx(amounts, rel=0.04)


@pytest.mark.parametrize(
    "spheres",
    [
        [ONE | {"radius": 6.1, "value": 0.0406}, OTHER],
        [ONE | {"center": (9.5, -5)}, OTHER],
        [ONE, OTHER, {"center": (-8, -12), "radius": 3.0, "value": 0.01}],
    ],
    ids=["swollen", "moved", "new"],
)
def test_any_other_change_is_solved_as_if_alone(disc, measure, first, spheres):
    g = measure(spheres)
    image, alone = reconstruct(disc.model, g, start=first), reconstruct(disc.model, g)
    assert not followed(image)
    assert image.x == pytest.approx(alone.x, abs=1e-9)


def test_a_faint_inclusion_that_moves_is_found_in_its_new_place(disc, measure):
    before = reconstruct(disc.model, measure([ONE], seed=1, background=0.01))
    moved = ONE | {"center": (9, -3.8), "value": 0.02}
    image = reconstruct(disc.model, measure([moved], background=0.01), start=before)
    assert quantify(image)["inclusions"][0]["center"][:2] == pytest.approx((9, -3.8), abs=0.6)


def test_cleaner_readings_get_shapes_of_their_own_and_noisier_ones_do_not(disc, measure, first):
    cleaner, noisier = (
        reconstruct(disc.model, measure([ONE, OTHER], noise), start=first)
        for noise in (0.005, 0.04)
    )
    assert not followed(cleaner) and followed(noisier)


def test_a_long_series_does_not_drift(disc, measure, first):
    g = measure([ONE, OTHER], seed=5)
    image = direct = reconstruct(disc.model, g, start=first)
    for seed in (3, 4):
        image = reconstruct(disc.model, measure([ONE, OTHER], seed=seed), start=image)
    assert reconstruct(disc.model, g, start=image).x == pytest.approx(direct.x, abs=1e-9)


def test_a_dead_channel_of_one_frame_is_found_in_that_frame(disc, measure, first):
    g = measure([ONE, OTHER])
    g[dead := g.argmax()] *= 0.01
    image = reconstruct(disc.model, g, start=first)
    assert image.outlier[dead] and not first.outlier[dead]
    assert error(image, [ONE, OTHER]) < 0.25


def test_a_frame_without_dye_is_empty_and_is_no_start(disc, measure, first):
    g = measure([ONE, OTHER])
    noise = 0.001 * g.mean() * np.random.default_rng(0).standard_normal(len(g))
    empty = reconstruct(disc.model, noise, sigma=np.full(len(g), noise.std()), start=first)
    assert not empty.x.any()
    assert not followed(reconstruct(disc.model, g, start=empty))


def test_a_start_from_another_mesh_is_refused(measure, first):
    with pytest.raises(InputError, match="same model"):
        reconstruct(Disc(2.0).model, measure([ONE]), start=first)
