"""From modulated and pulsed light to lifetimes. The readings come from a finer mesh."""

import csv
import runpy
import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
from bench import DISC, ball
from ranks import launch

import fdot_prior
from fdot_prior import (
    InputError,
    ModulatedModel,
    Optics,
    fit_optics,
    load_result,
    reconstruct,
    reconstruct_case,
    simulate_case,
)

CASE = """
mesh = { shape = "disc", radius = 18.0, size = 1.1 }
image.refine = 0
optics = { mua = 0.02, musp = 1.0 }
optodes = { sources = "sources.csv", detectors = "detectors.csv", width = 1.0 }
data = { file = "data.csv", frequency = 100 }
instrument.simulate = { coupling = 0.6, excitation_noise = 0.01 }
phantom.spheres = [
    { center = [7, 3], radius = 3.5, value = 0.004, lifetime = 0.6 },
    { center = [-6, -5], radius = 4.0, value = 0.003, lifetime = 1.4 },
]
"""
LIFETIMES, AMOUNTS = [0.6, 1.4], np.pi * np.array([3.5**2 * 0.004, 4**2 * 0.003])


def simulate(*overrides):
    simulate_case("case.toml", ".", overrides=["mesh.size=0.5", "data.noise=0.01", *overrides])


def run(*overrides, case="case.toml", figures=False):
    reconstruct_case(case, "out", overrides=overrides, figures=figures)
    return load_result("out")


def found(result, key):
    return [i[key] for i in sorted(result.summary["inclusions"], key=lambda i: -i["center"][0])]


def is_right(result):
    assert result.verdict == "good"
    assert found(result, "lifetime") == pytest.approx(LIFETIMES, rel=0.05)
    assert found(result, "amount") == pytest.approx(AMOUNTS, rel=0.1)
    return True


def codes(result):
    return [finding.code for finding in result.findings]


def rewrite_phases(change):
    header, rows = (
        Path("data.csv").read_text().split("\n", 1)[0],
        np.loadtxt("data.csv", delimiter=",", skiprows=1),
    )
    rows[:, -2:] = change(rows)
    np.savetxt("data.csv", rows, "%.9g", delimiter=",", header=header, comments="")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("lifetime")):
        Path("case.toml").write_text(CASE)
        for name, optodes in zip(("sources", "detectors"), DISC.optodes, strict=True):
            np.savetxt(f"{name}.csv", optodes.positions, delimiter=",", header="x,y,z", comments="")
        simulate()
    return folder


@pytest.fixture(autouse=True)
def _in_a_copy(files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "lab"))


def test_lifetimes_with_intervals_a_blank_map_and_a_fitted_musp():
    result = run(
        "analysis.intervals=true", "image.refine=auto", "optics.musp=1.3", "optics.mua=0.01"
    )
    assert is_right(result)
    assert result.summary["optics"]["musp"] == pytest.approx(1, rel=0.05)
    for intervals, lifetime in zip(found(result, "intervals"), LIFETIMES, strict=True):
        low, high = intervals["lifetime"]
        assert 0.9 * lifetime < low < lifetime < high < 1.1 * lifetime
    points = result.mesh.points
    assert result.lifetime[ball(points, (-6, -5), 3)] == pytest.approx(1.4, rel=0.1)
    assert np.isnan(result.lifetime[~ball(points, (7, 3), 6) & ~ball(points, (-6, -5), 7)]).all()
    [body] = csv.DictReader(Path("out/tissues.csv").read_text().splitlines())
    assert (
        float(body["lifetime_low"])
        < AMOUNTS @ LIFETIMES / AMOUNTS.sum()
        < float(body["lifetime_high"])
    )


def test_phases_in_radians_with_the_other_sign_and_with_lags_of_their_own():
    own = np.random.default_rng(0).normal(0, 4, 21)
    own -= own[1:].mean()
    rewrite_phases(
        lambda rows: -np.radians(rows[:, -2:] + np.outer(own[rows[:, 1].astype(int)], [0, 1]))
    )
    result = run()
    assert is_right(result)
    assert "in radians, and negative for a lag" in result.summary["warnings"][0]
    assert result.summary["phase_misfit"] < 1


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (lambda rows: np.random.default_rng(0).permutation(rows[:, -2:]), "phase-mismatch"),
        (lambda rows: rows[:, [-2, -2]], "lifetime-limit"),
    ],
)
def test_phases_that_no_body_gives_spoil_the_verdict(change, code):
    rewrite_phases(change)
    result = run("solver.max_outer=3", "optics.fit=none")
    assert result.verdict != "good"
    assert code in codes(result)


def test_two_dyes_at_three_frequencies_through_a_leaking_filter():
    several = "data.frequency=[200,50,400]"
    simulate(several, "instrument.simulate.bleed_through=0.005", "instrument.simulate.gains=0.05")
    result = run(several, "data.lifetimes=[0.6,1.4]")
    assert is_right(result)
    assert result.summary["instrument"]["bleed_through"] == pytest.approx(0.005, rel=0.1)
    for dye, key in zip(result.summary["dyes"], ("amount_1", "amount_2"), strict=True):
        assert dye["amount"] == pytest.approx(result.summary[key])
        assert max(each["amount"] for each in dye["inclusions"]) > 0.85 * dye["amount"]
    amounts = [found(result, "amount_1"), found(result, "amount_2")]
    assert amounts == pytest.approx(np.diag(AMOUNTS), abs=0.015)
    assert np.array(result.dyes) @ result.mesh.node_volumes == pytest.approx(AMOUNTS, rel=0.1)


def yield_and_lifetime(points):
    short, long = ball(points, (7, 3), 3.5), ball(points, (-6, -5), 4)
    return 0.004 * short + 0.003 * long, 0.6 * short + 1.4 * long


def test_counted_photons_with_a_response_at_each_wavelength():
    frequencies, times = 80.0 * np.arange(24), np.arange(128) * 12.5 / 128
    with ModulatedModel(DISC.mesh(0.7), Optics(0.02, 1.0), *DISC.optodes, frequencies) as lab:
        lit = lab.complex_excitation / lab.excitation
        light = {"excitation": lit, "emission": lit * lab.ratios(*yield_and_lifetime(lab.points))}
    arrays, rng = {"time": times}, np.random.default_rng(0)
    for (name, spectrum), delay in zip(light.items(), (2.0, 2.3), strict=True):
        response = arrays[f"{name}_response"] = np.exp(-(((times - delay) / 0.5) ** 2))
        shape = np.fft.irfft(spectrum.T * np.fft.rfft(response)[:24], 128).clip(min=0)
        arrays[name] = (rng.poisson(1e6 * shape) * lab.excitation[:, None]).reshape(20, 20, -1)
    np.savez("pulses.npz", **arrays)
    result = run("data.file=pulses.npz", "data.frequency=", "optics.musp=0.7")
    assert is_right(result)
    assert result.summary["frequencies"] == pytest.approx([0, 80, 160, 240])


def test_arrays_from_python():
    with ModulatedModel(DISC.mesh(0.5), Optics(0.02, 1.0), *DISC.optodes, 150) as lab:
        noise = 1 + np.random.default_rng(0).normal(0, 0.01, (400, 2)) @ [1, 1j]
        g, lit = lab.ratios(*yield_and_lifetime(lab.points)) * noise, lab.complex_excitation
    model = ModulatedModel(DISC.mesh(1.0), Optics(0.02, 0.7), *DISC.optodes, 150)
    with model, fit_optics(model, lit) as optics:
        image = reconstruct(optics.model, g.conj(), excitation=lit.conj(), refine=0)
        with pytest.raises(InputError, match="must be complex"):
            reconstruct(optics.model, np.abs(g))
    assert optics.mean_musp == pytest.approx(1, rel=0.05)
    assert "phase-convention" in codes(image)
    assert image.lifetime[ball(model.points, (7, 3), 2.5)] == pytest.approx(0.6, rel=0.1)


def test_two_ranks_give_the_same_lifetimes():
    command = "reconstruct case.toml --out out --no-figures --set analysis.intervals=true"
    done = launch(2, "-m", "fdot_prior", *command.split(), "--set", "optics.musp=0.7")
    assert done.returncode == 0, done.stderr
    assert is_right(load_result("out"))
    assert "lifetime" in done.stdout + done.stderr


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (["data.frequency=1e8"], "in MHz"),
        (["data.lifetimes=[6e-10,1.4e-9]"], "in ns"),
        (["data.frequency=", "data.lifetimes=[0.6,1.4]"], "need phases"),
        (["solver.method=paper", "data.noise=0.01"], "continuous light only"),
        (["solver.operator=solves"], "reciprocity"),
    ],
)
def test_what_does_not_go_with_phases_is_refused(overrides, cause):
    with pytest.raises(InputError, match=cause):
        run(*overrides)


def test_simulate_wants_every_lifetime():
    with pytest.raises(InputError, match=r"phantom\.lifetime"):
        simulate("phantom.background=0.001", "mesh.size=2")


def test_cameras_are_refused():
    Path("sources.csv").write_text("x,y,z\n14,0,0")
    case = Path(fdot_prior.__file__).parent / "workflow/demo_camera.toml"
    with pytest.raises(InputError, match="cameras take continuous light only"):
        run("mesh.size=5", "data.frequency=100", case=shutil.copy(case, "camera.toml"))


def test_the_demo(monkeypatch):
    monkeypatch.setattr("sys.argv", ["two_lifetimes.py", ".", "1.3"])
    demo = runpy.run_path(str(Path(__file__).parents[2] / "demos/two_lifetimes.py"))
    assert np.nanmedian(demo["lifetime"][demo["x"] < 0]) == pytest.approx(1.4, rel=0.03)
    assert demo["second"][demo["x"] > 0].sum() < 0.05 * demo["second"].sum()
    assert Path("lifetimes.png").exists()
