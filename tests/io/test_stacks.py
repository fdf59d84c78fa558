import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fdot_prior.errors import InputError
from fdot_prior.instrument.camera.settings import CameraSettings
from fdot_prior.instrument.ratio import born_ratios
from fdot_prior.io.readings.camera import STACK_FILES, camera_readings, write_stacks
from fdot_prior.io.readings.images import read_stack

SHAPE = (3, 40, 60)


def camera(shape=SHAPE, **keys):
    return CameraSettings(pixels=shape[:0:-1], field_of_view=50, **keys)


def everywhere(settings, images):
    return np.ones((images, *(np.array(settings.pixels[::-1]) // settings.binning)), bool)


def read(folder, excitation, emission, usable=None, taken=None):
    paths = folder / "ex.npy", folder / "em.npy"
    for path, stack in zip(paths, (excitation, emission), strict=True):
        np.save(path, stack)
    settings = camera(excitation.shape, **taken or {})
    usable = everywhere(settings, len(excitation)) if usable is None else usable
    return camera_readings(settings, *paths, usable)


def round_trip(folder, settings, excitation, emission, noise=None):
    files = write_stacks(folder, settings, excitation, emission, noise, seed=1)
    assert {file.name for file in files.values()} <= set(STACK_FILES)
    usable = everywhere(settings, len(excitation))
    return camera_readings(settings, files["excitation"], files["emission"], usable)


def test_corrections_match_a_worked_example(tmp_path):
    excitation = np.array([[[1000, 1200, 600, 600, 9], [1100, 1100, 600, 600, 9]]], "u2")
    emission = np.array([[[450, 450, 40, 40, 9], [440, 460, 40, 40, 9]]], "u2")
    taken = {
        "binning": 2,
        "excitation": {"dark": 100, "exposure": 0.5},
        "emission": {"dark": 50, "exposure": 2},
    }
    readings = read(tmp_path, excitation, emission, taken=taken)
    assert readings.addresses.tolist() == [[0, 0], [0, 1]]
    assert_allclose(readings.excitation, [2000, 1000])
    assert_allclose(born_ratios(readings).values, [200 / 2000, -5 / 1000])


def test_masked_pixels_are_counted_once(tmp_path):
    excitation, emission = np.full((2, 2, 4, 6), 1000, "u2")
    usable = np.ones((2, 2, 3), bool)
    excitation[0, 0, 0] = emission[0, 0, 0] = emission[1, 3, 5] = excitation[1, 0, 0] = 65535
    excitation[0, 2:, 2:4] = 99
    usable[1, 0, 0] = False
    readings = read(tmp_path, excitation, emission, usable, taken={"binning": 2})
    assert readings.dropped == {"saturated": 2, "too little excitation": 1}
    assert readings.addresses.T.tolist() == [[0, 0, 0, 0, 1, 1, 1, 1], [1, 2, 3, 5, 1, 2, 3, 4]]


def test_limits_can_be_set(tmp_path):
    stack = np.array([[[5.0, 20, np.nan, 4095]]])
    readings = read(tmp_path, stack, stack, taken={"saturation": 4095, "min_excitation": 10})
    assert readings.dropped == {"saturated": 1, "not finite": 1, "too little excitation": 1}


def test_a_twelve_bit_ceiling_is_reported(tmp_path, caplog):
    stack = np.array([[[500, 4095, 4095]]], "u2")
    read(tmp_path, stack, stack)
    assert "2 pixels stop at 4095" in caplog.text


def test_noisy_floats_are_masked_near_their_noise(tmp_path):
    stack = np.random.default_rng(0).normal(0, 1e-6, SHAPE)
    stack[:, :10] += 1e-4
    assert len(born_ratios(read(tmp_path, stack, stack)).values) == 3 * 10 * 60


def test_dark_images_are_reported(tmp_path, caplog):
    stack = np.array([[[500]], [[3]]], "u2")
    read(tmp_path, stack, stack)
    assert "the first is image 2" in caplog.text
    with pytest.raises(InputError, match=r"no pixel .* \(too little excitation: 1\)"):
        read(tmp_path, stack[1:], stack[1:])


@pytest.mark.parametrize(
    "text", ["excitation,emission\n0.5,1\n2,1\n", "Image;Emission;Excitation\r\n1;1;0,5\r\n2;1;2"]
)
def test_exposure_times_come_from_a_table(tmp_path, text):
    (tmp_path / "times.csv").write_text(text)
    taken = {name: {"exposure": tmp_path / "times.csv"} for name in ("excitation", "emission")}
    stack = np.ones((2, 1, 1))
    assert_allclose(born_ratios(read(tmp_path, stack, stack, taken=taken)).values, [0.5, 2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("excitation,dye\n1,1\n", "headed emission"),
        ("excitation,emission\n1,1\n\n1,0\n1,1", "line 4"),
        ("excitation,emission\n1,1\nx,1\n", "line 3"),
        ("excitation,emission\n1,5,2,5\n", "line 2"),
        ("excitation,emission\n1,1\n1,1\n", "2 exposure times, but the case has 3 images"),
    ],
)
def test_a_bad_exposure_table_is_refused(tmp_path, text, message):
    (tmp_path / "exposure_times.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read(tmp_path, np.ones(SHAPE), np.ones(SHAPE))


@given(st.sampled_from(["tiff", "npy"]), st.floats(-20, 5), st.sampled_from([0, 0.1]))
def test_floats_return_over_twelve_decades(tmp_path_factory, file_format, decade, bleed):
    rng = np.random.default_rng(0)
    excitation = 10 ** (decade - rng.uniform(0, 12, SHAPE) - np.reshape([0, 6, 12], (3, 1, 1)))
    ratio = rng.uniform(0.1, 1, SHAPE)
    settings = camera(bleed_through=bleed, simulate={"format": file_format})
    readings = round_trip(tmp_path_factory.mktemp("f"), settings, excitation, ratio * excitation)
    assert_allclose(born_ratios(readings).values, ratio.ravel() + bleed, rtol=1e-6)
    assert_allclose(readings.excitation, excitation.ravel(), rtol=1e-6)


@pytest.mark.parametrize("automatic", [True, False])
@pytest.mark.parametrize("dark_frames", [1, 3])
def test_counts_return_with_every_correction(tmp_path, automatic, dark_frames):
    rng = np.random.default_rng(0)
    np.save(tmp_path / "dark.npy", rng.integers(80, 900, (dark_frames, 40, 60), "u2"))
    excitation = rng.uniform(0.5, 1, SHAPE) * np.reshape([1e-3, 1e-7, 1e-12], (3, 1, 1))
    ratio = rng.uniform(1e-3, 2e-3, (3, 10, 15))
    times = np.array([1, 2e4, 1e9])
    settings = camera(
        binning=4,
        bleed_through=5e-4,
        excitation={"dark": 100, "exposure": None if automatic else times.tolist()},
        emission={
            "dark": tmp_path / "dark.npy",
            "exposure": None if automatic else (300 * times).tolist(),
        },
        simulate={"full_scale": 65535, "read_noise": 5},
    )
    emission = excitation * np.kron(ratio, np.ones((1, 4, 4)))
    readings = round_trip(tmp_path, settings, excitation, emission)
    errors = (born_ratios(readings).values - 5e-4) / ratio.ravel() - 1
    assert abs(errors.mean()) < 5e-4
    assert 1e-3 < errors.std() < 5e-3
    assert (tmp_path / "exposure_times.csv").exists() == automatic


@pytest.mark.parametrize("binning", [1, 2])
def test_relative_noise_is_that_of_a_reading(tmp_path, binning):
    light = np.ones(SHAPE)
    readings = round_trip(tmp_path, camera(binning=binning), light, light, noise=0.01)
    assert born_ratios(readings).values.std() == pytest.approx(0.01, rel=0.06)


def test_variance_is_shot_noise_plus_read_noise(tmp_path):
    taken = {name: {"dark": 95} for name in ("excitation", "emission")}
    settings = camera(simulate={"full_scale": 4095, "read_noise": 12}, **taken)
    light = np.ones(SHAPE)
    light[:, :20] = 0
    files = write_stacks(tmp_path, settings, light, 0 * light, None, seed=0)
    stack = read_stack(files["excitation"], SHAPE)
    assert stack.dtype == np.uint16
    for pixels, electrons in ((stack[:, :20], 0), (stack[:, 20:], 0.8 * 4000)):
        assert pixels.mean() == pytest.approx(95 + electrons, rel=0.01)
        assert pixels.var() == pytest.approx(electrons + 12**2, rel=0.07)

    first = files["emission"].read_bytes()
    write_stacks(tmp_path, settings, light, 0 * light, None, seed=0)
    assert files["emission"].read_bytes() == first


def test_a_dark_level_must_suit_the_sensor(tmp_path, caplog):
    light, sensor = np.ones(SHAPE), {"full_scale": 255, "read_noise": 2}
    with pytest.raises(InputError, match=r"camera\.emission\.dark"):
        write_stacks(tmp_path, camera(simulate=sensor, emission={"dark": 300}), light, light, 0, 0)
    assert "camera.excitation.dark is under three times the read noise" in caplog.text
