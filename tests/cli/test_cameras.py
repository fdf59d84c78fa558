"""Camera cases through the command line."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from lab import reconstruct, run, sets, succeed
from numpy.testing import assert_allclose
from ranks import launch

from fdot_prior import load_result

CYLINDER = """
[mesh]
shape = "cylinder"
radius = 10.0
height = 16.0
size = 1.6
[optics]
mua = 0.03
musp = 1.0
[optodes]
width = 1.0
[data]
excitation = "made/excitation.tif"
emission = "made/emission.tif"
[[phantom.spheres]]
center = [-3.0, 3.0, 2.0]
radius = 3.5
value = 0.05
[camera]
pixels = [24, 20]
field_of_view = 24
"""
STAGE = """
rotation = { distance = 100, angles = 5 }
beams = [
    { origin = [-50, 0, -4], direction = [1, 0, 0] },
    { origin = [-50, 0, 4], direction = [1, 0, 0] },
]
"""
SLAB = """
[mesh]
shape = "box"
lengths = [8.0, 24.0, 20.0]
size = 1.2
[optics]
mua = 0.03
musp = 1.0
[[phantom.spheres]]
center = [3.0, 5.0, 3.0]
radius = 1.5
value = 0.1
[camera]
pixels = [14, 10]
beams = [{ origin = [-50, 4, 2], direction = [1, 0, 0] }]
views = [
    { position = [44, 0, 0], look_at = [0, 0, 0] },
    { position = [44, 0, 0], direction = [-1, 0, 0], up = [0, 1, 0] },
]
"""
COUNTS = "excitation.dark = 100\nemission.dark = 100\nsimulate.read_noise = 10\n"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def simulate(text, *overrides):
    Path("case.toml").write_text(text)
    return succeed(f"simulate case.toml --out made {sets(*overrides)}")


def assert_found(summary, error):
    assert summary["error"] < error
    largest = max(summary["inclusions"], key=lambda inclusion: inclusion["integral"])
    assert largest["center"] == pytest.approx([-3, 3, 2], abs=0.7)


@pytest.mark.parametrize(
    "lens", ["field_of_view = 28", 'projection = "pinhole"\nfocal_length = 10\npixel_size = 0.5']
)
def test_a_spot_appears_at_its_pixel(lens):
    simulate(SLAB + lens)
    stack = tifffile.imread("made/emission.tif")
    assert stack.shape == (2, 10, 14)
    # Either lens has pixels of 2 mm on the near face, and its axis at row 4.5 and column 6.5.
    # With z up, the spot is 5 mm right and 3 mm up. With y up, it is 3 mm left and 5 mm up.
    assert [np.unravel_index(image.argmax(), image.shape) for image in stack] == [(3, 9), (2, 5)]


def test_a_case_is_checked_simulated_and_reconstructed():
    Path("case.toml").write_text(CYLINDER + STAGE)
    before = succeed("check case.toml --no-figures")
    assert "Still missing: the images of data.excitation" in before
    assert "ready to simulate" in before

    assert "--set" not in simulate(CYLINDER + STAGE, "data.noise=0.01")
    assert "ready to reconstruct" in succeed("check case.toml --out checked")
    assert Path("checked/outline.png").exists()

    summary = reconstruct("data.noise=0.01")
    assert_found(summary, error=0.25)
    assert summary["operator"] == "reciprocity"
    assert summary["measurements"] + sum(summary["dropped"].values()) == 10 * 24 * 20


def test_faint_counts_are_weighted_by_their_noise():
    taken = "simulate.full_scale = 65535\nexcitation.exposure = 1\nemission.exposure = 0.03\n"
    simulate(CYLINDER + STAGE + COUNTS + taken)
    summary = reconstruct("solver.operator=solves")
    assert_found(summary, error=0.35)
    assert summary["misfit"] == pytest.approx(summary["target_misfit"], rel=0.1)
    assert len(summary["outliers"]) < 10


def test_every_correction_is_undone_in_both_geometries():
    text = CYLINDER + STAGE.replace("= 5 }", "= 2, from_source = [0, 180] }") + "binning = 2\n"
    simulate(text)
    reconstruct("solver.max_outer=1")
    exact = load_result("out").fit

    tifffile.imwrite("dark.tif", np.random.default_rng(0).integers(90, 400, (20, 24), "u2"))
    sensor = "simulate = { full_scale = 16383, read_noise = 2, fill = 1.5 }\nbleed_through = 0.05\n"
    simulate(text + sensor + "excitation.dark = 'dark.tif'\nemission.dark = 50\n")
    dropped = reconstruct("solver.max_outer=1")["dropped"]
    fit = load_result("out").fit
    assert dropped["saturated"] > 0
    assert dropped["too little excitation"] > 0
    expected = dict(zip(map(tuple, exact.pairs), exact.measured, strict=True))
    ratios = fit.measured / [expected[tuple(pair)] for pair in fit.pairs]
    assert np.median(ratios) == pytest.approx(1, abs=0.005)
    assert np.median(np.abs(ratios - 1)) < 0.03


def test_simulate_says_how_to_read_its_stacks():
    text = re.sub(r'.*"made/.*', "", CYLINDER) + STAGE
    told = simulate(text, "camera.simulate.format=npy")
    [keys] = [line[line.index("--set") :] for line in told.splitlines() if "--set" in line]
    assert shlex.split(keys)[1] == "data.excitation=made/excitation.npy"
    assert "ready to reconstruct" in succeed(f"check case.toml --no-figures {keys}")


def test_stacks_that_do_not_match_are_refused():
    simulate(CYLINDER + STAGE, "mesh.size=3")
    for override, cause in {
        "camera.pixels=[20,24]": "is it transposed?",
        "camera.rotation.angles=6": "needs 12 images of 24 x 20 pixels",
        "camera.rotation.angles=4": "has more than 8",
    }.items():
        outcome = run(f"reconstruct case.toml --out out {sets(override, 'mesh.size=3')}")
        assert outcome.status == 2
        assert "excitation.tif" in outcome.err
        assert cause in outcome.err


def test_toasts_ring_of_cameras(outside_data):
    shutil.copy(outside_data / "toast" / "circle200_8x8x3_z0.qm", "ring.qm")
    simulate(CYLINDER.replace("width = 1.0", "width = 1.0\nfile = 'ring.qm'"), "data.noise=0.01")
    assert tifffile.imread("made/emission.tif").shape == (8, 20, 24)
    assert_found(reconstruct("data.noise=0.01"), error=0.3)


def test_two_ranks_give_the_serial_stacks_and_image():
    keys = "data.noise=0.01", "mesh.size=2.2", "solver.priorconditioner=cholesky"
    keys += "solver.operator=solves", "solver.max_outer=2", "solver.max_inner=5", "image.refine=0"
    simulate(CYLINDER + STAGE, *keys)
    reconstruct(*keys)
    for command in ("simulate --out made2", "reconstruct --out out2 --no-figures"):
        arguments = shlex.split(f"-m fdot_prior {command} case.toml {sets(*keys)}")
        assert launch(2, *arguments).returncode == 0
    for name in ("excitation.tif", "emission.tif"):
        assert_allclose(*(tifffile.imread(Path(d, name)) for d in ("made2", "made")), rtol=1e-6)
    serial, parallel = load_result("out"), load_result("out2")
    assert parallel.summary["ranks"] == 2
    assert_allclose(parallel.values, serial.values, atol=1e-4 * serial.values.max())


def test_the_mouse_demo_finds_both_inclusions():
    demo = runpy.run_path(str(Path(__file__).parents[2] / "demos" / "mouse_camera.py"))
    summary = demo["run"](Path("mouse"), size=1.4, angles=4, columns=24, figures=False).summary
    assert summary["error"] < 0.5
    largest = sorted(summary["inclusions"], key=lambda inclusion: inclusion["integral"])[-2:]
    centres = sorted(found["center"] for found in largest)
    assert_allclose(centres, [[-4, -1, -6], [4, 2, 7]], atol=1)


def test_a_camera_with_wrong_optics_a_leak_and_unequal_exposures():
    Path("case.toml").write_text(CYLINDER + STAGE)
    flaws = sets(
        "instrument.simulate.bleed_through=0.1", "instrument.simulate.gains=0.1", "data.noise=0.01"
    )
    succeed(f"simulate case.toml --out made {flaws} --set mesh.size=1.1")
    result = reconstruct("optics.mua=0.012", "data.noise=0.03")
    assert (result["verdict"], result["optics"]["fit"]) == ("good", "bulk")
    assert result["optics"]["mua"] == pytest.approx(0.03, rel=0.1)
    assert result["instrument"]["bleed_through"] == pytest.approx(0.1, rel=0.2)
    assert len(result["instrument"]["gains"]["image"]) == 10
    assert result["inclusions"][0]["center"] == pytest.approx((-3, 3, 2), abs=0.7)
