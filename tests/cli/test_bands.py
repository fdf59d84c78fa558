"""Several filters and bioluminescence, from the case file. Readings come from a finer mesh."""

import csv
import json
import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
from lab import circle, run, sets, succeed, summary
from ranks import launch

from fdot_prior import Problem, load_result

BODY = """
mesh = { shape = "disc", radius = 12.0, size = 0.6 }
optics = { mua = 0.02, musp = 1.0, refractive_index = 1.4 }
"""
FILTERS = f"""{BODY}
optodes = {{ sources = "sources.csv", detectors = "detectors.csv", width = 1.0 }}
analysis.regions = [{{ name = "lump", center = [-5, -2], radius = 4 }}]
[[bands]]
name = "near"
file = "near.csv"
[[bands]]
name = "<far>"
file = "_far_.csv"
mua = 0.014
[[dyes]]
name = "probe"
spectrum = [1.0, 0.35]
phantom.spheres = [{{ center = [5, 2], radius = 2.5, value = 0.01 }}]
[[dyes]]
name = "own glow"
spectrum = [0.6, 1.0]
phantom.background = 0.002
phantom.spheres = [{{ center = [-5, -2], radius = 3, value = 0.012 }}]
"""
MUAS = (0.08, 0.04, 0.02, 0.012)
GLOW = (
    f"""{BODY}
optodes = {{ detectors = "many.csv", width = 1.0 }}
data.kind = "bioluminescence"
phantom.spheres = [{{ center = [5, 2], radius = 2.5, value = 1e6 }}]
dyes = [{{ name = "luciferase", spectrum = [0.4, 0.3, 0.2, 0.1] }}]
"""
) + "".join(f'[[bands]]\nname = "{k}"\nfile = "{k}.csv"\nmua = {m}\n' for k, m in enumerate(MUAS))
AREA = np.pi * 2.5**2
MADE = "mesh.size=0.3", "data.noise=0.01"


def simulate(case, *overrides, out="."):
    succeed(f"simulate {case} --out {out} {sets(*MADE, *overrides)}")


def solve(case, *overrides, out="out"):
    succeed(f"reconstruct {case} --out {out} --no-figures {sets(*overrides)}")
    return summary(out)


def codes(run):
    return {finding["code"] for finding in run["findings"]}


def assert_finds(found, amount, centre=(5, 2), within=0.1):
    main = max(found["inclusions"], key=lambda each: each["amount"])
    assert main["amount"] == pytest.approx(amount, rel=within)
    assert main["center"][:2] == pytest.approx(centre, abs=0.5)
    assert sum(each["amount"] for each in found["inclusions"]) < 1.2 * main["amount"]
    return main


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("bands")):
        for name, count, offset in (("sources", 20, 0), ("detectors", 20, 0.5), ("many", 60, 0)):
            np.savetxt(f"{name}.csv", circle(12, count, offset), "%.4f", ",")
        for name, text in (("filters", FILTERS), ("glow", GLOW)):
            Path(f"{name}.toml").write_text(text)
            simulate(f"{name}.toml")
    return folder


@pytest.fixture(autouse=True)
def _in_a_copy(files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "lab"))


def test_two_filters_give_each_dye_its_own_result():
    keys = sets("analysis.intervals=true", "dyes.1.calibration=0.02")
    printed = succeed(f"reconstruct filters.toml --out out {keys}")
    probe, own = load_result("out"), load_result("out/dye-own_glow")
    assert probe.verdict == "good" and "Dye:     own glow" in printed
    tumour = assert_finds(probe.summary, 0.01 * AREA)
    assert tumour["intervals"]["amount"][0] < 0.01 * AREA < tumour["intervals"]["amount"][1]
    assert_finds(own.summary, 0.01 * np.pi * 3**2, (-5, -2), within=0.15)
    assert own.summary["levels"]["body"] == pytest.approx(0.002, rel=0.1)
    assert probe.summary["regions"][0]["amount"] < 0.02 * own.summary["regions"][0]["amount"]
    assert tumour["dye"] == pytest.approx(tumour["amount"] / 0.02) and "dye" not in own.summary

    assert np.array_equal(probe.dyes, [probe.values, own.values])
    assert [dye["amount"] for dye in probe.summary["dyes"]] == [
        result.summary["amount"] for result in (probe, own)
    ]
    assert np.allclose(probe.fit.predicted, own.fit.predicted), "each predicts all the light"
    assert {row["band"] for row in csv.DictReader(Path("out/fit.csv").read_text().split())} == {
        "near",
        "<far>",
    }
    page = Path("out/report.html").read_text("utf-8")
    assert "dye-own_glow/report.html" in page and "&lt;far&gt;" in page and "<far>" not in page
    assert "dyes.png" in probe.summary["figures"]

    solve("glow.toml")
    assert not Path("out/dye-own_glow/summary.json").exists(), "no stale result stays"


def test_each_band_has_its_own_leak_its_own_gains_and_its_own_gaps():
    gains = np.ones(20)
    gains[3] = 2.0
    simulate(
        "filters.toml", "bands.1.bleed_through=0.05", f"bands.2.gains.detectors={gains.tolist()}"
    )
    for name, gaps in (("near.csv", 5), ("_far_.csv", 7)):
        header, *rows = Path(name).read_text().splitlines()
        Path(name).write_text("\n".join([header, *(r for k, r in enumerate(rows) if k % gaps)]))
    found = solve("filters.toml")
    assert [band["measurements"] for band in found["bands"]] == [320, 342]
    assert [band["bleed_through"] for band in found["bands"]] == pytest.approx([0.05, 0], abs=0.01)
    fitted = found["instrument"]["gains"]["detector"]
    assert fitted["4 (<far>)"] / fitted["5 (<far>)"] == pytest.approx(2, rel=0.05)
    assert fitted["4 (near)"] == pytest.approx(1, abs=0.05)
    assert_finds(found, 0.01 * AREA, within=0.2)


def test_the_absorption_in_a_band_is_fitted_if_it_is_not_given():
    found = solve("filters.toml", "bands.2.mua=")
    assert [band["emission_factor"] for band in found["bands"]] == pytest.approx([1, 0.7], rel=0.1)
    assert_finds(found, 0.01 * AREA, within=0.2)


def test_a_control_gives_the_spectrum():
    simulate("filters.toml", "dyes.1.phantom=", "data.seed=5", out="control")
    controls = "bands.1.control=control/near.csv", "bands.2.control=control/_far_.csv"
    found = solve("filters.toml", "dyes.2.spectrum=control", *controls)
    assert found["dyes"][1]["spectrum"] == pytest.approx([0.6, 1.0], abs=0.02)
    assert_finds(found, 0.01 * AREA, within=0.2)


def test_a_probe_that_is_not_there_has_an_upper_bound():
    simulate("filters.toml", "dyes.1.phantom=")
    found = solve("filters.toml", "dyes.1.phantom=", "analysis.intervals=true")
    assert found["verdict"] == "good" and not found["inclusions"]
    assert 0 < found["intervals"]["amount"][1] < 0.05 * found["dyes"][1]["amount"]


def test_a_series_has_curves_for_each_dye():
    simulate("filters.toml", "dyes.1.phantom.spheres.1.value=0.005", "data.seed=2", out="later")
    files = [f"bands.{k}.file=[{n}.csv, later/{n}.csv]" for k, n in ((1, "near"), (2, "_far_"))]
    succeed(f"reconstruct filters.toml --out out --no-figures {sets(*files)}")
    probe, own = (
        json.loads(Path(f, "series.json").read_text()) for f in ("out", "out/dye-own_glow")
    )
    assert probe["inclusions"][0]["curves"]["amount"] == pytest.approx(
        [0.01 * AREA, 0.005 * AREA], rel=0.15
    )
    assert own["amount"][1] == pytest.approx(own["amount"][0], rel=0.03)
    assert load_result(Path("out/dye-own_glow", own["frames"][1])).summary["dye_name"] == "own glow"


def test_spectra_that_are_too_alike_are_doubted_before_the_solve():
    printed = succeed(f"check filters.toml --no-figures {sets('dyes.2.spectrum=[1, 0.4]')}")
    assert "doubtful" in printed and "probe and own glow are too alike" in printed


def test_bioluminescence_gives_the_power_in_its_own_words():
    printed = succeed("reconstruct glow.toml --out out --set analysis.intervals=true")
    found = summary()
    assert found["verdict"] == "good" and found["kind"] == "bioluminescence"
    low, high = assert_finds(found, 1e6 * AREA)["intervals"]["amount"]
    assert low < 1e6 * AREA < high
    page = Path("out/report.html").read_text("utf-8")
    prose = page[page.index("<h1") : page.index("<h2>Record")]
    assert "Power (photons/s/mm)" in prose and "Power:" in printed
    assert not [word for word in ("luorescence", " yield", "Born") if word in prose + printed]
    assert not Path("out/placed_sources.csv").exists()
    assert load_result("out").plot("fit") is not None


def test_few_readings_of_bioluminescence_need_no_stated_noise():
    found = solve("glow.toml", "bands.3=", "dyes.1.spectrum=[0.4, 0.3, 0.1]")
    assert found["verdict"] == "good" and "noise-assumed" in codes(found)
    assert found["noise"]["stated"] is None and found["noise"]["used"] == pytest.approx(
        0.05, rel=0.5
    )
    assert_finds(found, 1e6 * AREA)


def test_too_little_absorption_is_fitted_from_the_bands():
    found = solve("glow.toml", *(f"bands.{k}.mua={0.7 * m}" for k, m in enumerate(MUAS, 1)))
    assert found["optics"]["emission_factor"] == pytest.approx(1 / 0.7, rel=0.1)
    assert_finds(found, 1e6 * AREA, within=0.15)


@pytest.mark.parametrize(
    "keys",
    [
        ("bands=", "dyes=", "data.file=2.csv"),
        [f"bands.{k}.mua=" for k in (1, 2, 3, 4)],
    ],
)
def test_without_bands_that_differ_the_depth_is_not_known(keys):
    printed = succeed(f"check glow.toml --no-figures {sets(*keys)}")
    assert "doubtful" in printed and "depth and the power" in printed


def test_blood_and_a_power_law_give_each_bands_optics():
    Path("hb.csv").write_text("wavelength,HbO2,Hb\n600,3000,15000\n800,1000,1000\n")
    keys = ["optics.mua=", "optics.blood=0.02", "optics.oxygenation=0.75", "optics.wavelength=600"]
    keys += ["optics.extinction=hb.csv", "optics.scattering_power=2", "bands.2.mua="]
    keys += ["bands.1.wavelengths=[690,710]", "bands.2.wavelengths=[780,820]"]
    printed = succeed(f"check filters.toml --no-figures {sets(*keys, 'optics.fit=none')}")
    per_epsilon = np.log(10) / 10 * 150 / 64500 * 0.02
    assert f"mua {6000 * per_epsilon:.4g}, musp 1," in printed
    assert f"near: mua {3500 * per_epsilon:.4g}, musp {(7 / 6) ** -2:.4g}," in printed
    assert f"<far>: mua {1000 * per_epsilon:.4g}, musp 0.5625," in printed


def test_a_problem_has_the_readings_of_all_bands():
    with Problem("glow.toml") as problem:
        inside = np.linalg.norm(problem.model.points - (5, 2, 0), axis=1) < 2.5
        x = 1e6 * AREA * inside / (problem.model.domain.node_volumes @ inside)
        assert len(problem.ratios) == 240 and problem.result(x).summary["misfit"] < 0.05


def test_two_ranks_separate_the_dyes_and_find_the_source():
    script = (
        "from fdot_prior import reconstruct_case as run\n"
        "for name in ('filters', 'glow'):\n"
        "    run(name + '.toml', name, overrides=['analysis.intervals=true'], figures=False)"
    )
    done = launch(2, "-m", "mpi4py", "-c", script)
    assert done.returncode == 0, done.stderr
    assert summary("filters")["ranks"] == 2
    assert_finds(summary("filters"), 0.01 * AREA)
    assert_finds(summary("glow"), 1e6 * AREA)


@pytest.mark.parametrize(
    ("case", "keys", "words"),
    [
        ("filters", ["bands.2="], "2 dyes cannot be told apart in 1 band"),
        ("filters", ["dyes.1.spectrum=[1]"], "one number for each of the 2 bands"),
        ("filters", ["dyes="], "needs [[dyes]]"),
        ("filters", ["bands="], "needs [[bands]]"),
        ("filters", ["bands.2.name=Near"], "too like 'near'"),
        ("filters", ["dyes.2.spectrum=control"], "needs the key control in every band"),
        ("filters", ["dyes.2.spectrum=cy5.csv"], "needs the key wavelengths in every band"),
        ("filters", ["bands.2.file="], "for the band '<far>'"),
        ("filters", ["bands.1.file=[near.csv,near.csv]"], "one file for each frame"),
        ("filters", ["bands.2.file=near.csv"], "the readings of the band 'near'"),
        ("filters", ["data.frequency=100"], "continuous light only"),
        ("filters", ["bands.1.exposure=2"], "needs a [camera]"),
        ("filters", ["solver.method=paper", "data.noise=0.01"], "several dyes need"),
        ("filters", ["optics.blood=0.02"], "optics.extinction"),
        ("glow", ["optodes.sources=sources.csv"], "needs an excitation"),
        ("glow", ["analysis.calibration=0.1"], "needs an excitation"),
        ("glow", ["bands.1.file=near.csv"], "has an excitation"),
        ("glow", ["optodes="], "needs optodes.detectors"),
    ],
)
def test_what_cannot_be_done_is_refused(case, keys, words):
    outcome = run(f"reconstruct {case}.toml --out out --no-figures {sets(*keys)}")
    assert outcome.status == 2 and words in outcome.err, outcome.err


CAMERA = """
mesh = { shape = "cylinder", radius = 8.0, height = 16.0, size = 1.3 }
optics = { mua = 0.02, musp = 1.0, refractive_index = 1.4 }
[camera]
pixels = [20, 20]
field_of_view = 18.0
"""


def test_a_calibrated_camera_gives_photons_per_second():
    bands = "".join(
        f'[[bands]]\nname = "{k}"\nmua = {mua}\nemission = "{k}/emission.tif"\nexposure = {9 - k}\n'
        for k, mua in enumerate((0.06, 0.015))
    )
    Path("camera.toml").write_text(
        'data.kind = "bioluminescence"\n'
        'dyes = [{ name = "luciferase", spectrum = [0.6, 0.4] }]\n'
        "phantom.spheres = [{ center = [2, 1, 0], radius = 3.0, value = 1e6 }]\n"
        f"{CAMERA}rotation = {{ distance = 50.0, angles = 4 }}\ncalibration = 200.0\n{bands}"
    )
    succeed("simulate camera.toml --out . --set mesh.size=0.9 --set data.noise=0.02")
    power = 1e6 * 4 / 3 * np.pi * 3**3
    assert_finds(solve("camera.toml"), power, (2, 1))

    # A body that absorbs nothing lets all light out. Each view sees its radiance over the outline.
    clear = [f"bands.{k}.mua=0" for k in (1, 2)]
    ball = (
        'mesh={shape="sphere", radius=8.0, size=1.0}',
        "phantom.spheres=",
        "phantom.background=1e3",
    )
    succeed(f"simulate camera.toml --out clear {sets(*clear, *ball)}")
    import tifffile

    radiance = tifffile.imread("clear/0/emission.tif")[:, 8:12, 8:12].mean() / 9 * 200
    exitance_per_cm2 = 0.6 * 1e3 * 8 / 3 * 100
    assert radiance == pytest.approx(exitance_per_cm2 / np.pi, rel=0.02)
    assert (
        "camera.calibration" in run("check camera.toml --no-figures --set camera.calibration=").out
    )


def test_a_camera_separates_two_dyes_with_one_excitation():
    np.savetxt(
        "spots.csv", [(*place[:2], z) for place in circle(8, 6) for z in (-3, 3)], "%.4f", ","
    )
    Path("camera.toml").write_text(
        'optodes = { sources = "spots.csv", width = 1.2 }\ndata.excitation = "a/excitation.tif"\n'
        'bands = [{ name = "a", emission = "a/emission.tif" }, '
        '{ name = "b", emission = "b/emission.tif" }]\n'
        f"{CAMERA}rotation = {{ distance = 50.0, from_source = 180 }}\n"
        '[[dyes]]\nname = "probe"\nspectrum = [1.0, 0.3]\n'
        "phantom.spheres = [{ center = [2, 1, 0], radius = 3.0, value = 0.01 }]\n"
        '[[dyes]]\nname = "tissue"\nspectrum = [0.5, 1.0]\nphantom.background = 0.002\n'
    )
    succeed("simulate camera.toml --out . --set mesh.size=0.9 --set data.noise=0.02")
    found = solve("camera.toml", "data.noise=0.03")
    assert_finds(found, 0.01 * 4 / 3 * np.pi * 3**3, (2, 1), within=0.2)
    assert np.load("out/fit.npz")["measured"].shape == (24, 20, 20)
    refusal = run("check camera.toml --no-figures --set bands.1.exposure=2").err
    assert "both excitation.exposure and emission.exposure" in refusal
