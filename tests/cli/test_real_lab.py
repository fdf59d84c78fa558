"""An imperfect instrument and unknown optics, from the case file."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from lab import image, read_rows, reconstruct, run, sets, simulate, succeed, summary, write_rows
from ranks import launch

from fdot_prior import load_result

pytestmark = pytest.mark.usefixtures("in_the_lab")

ORGAN = "phantom.organs=[{center=[-4, -3], radii=[6, 5], mua=0.06}]"
MADE = "data.file=made/data.csv"


def codes(result):
    return [finding["code"] for finding in result["findings"]]


def test_a_sound_result_opens_with_its_verdict():
    said = succeed("reconstruct case.toml --out out --no-figures")
    assert said.split("\n\n")[1].startswith("Verdict: good\n")
    assert list(summary())[:3] == ["format", "verdict", "findings"]
    result = load_result("out")
    assert (result.verdict, result.findings, result.mua) == ("good", [], None)


def test_a_bad_result_says_the_same_everywhere():
    write_rows("data.csv", read_rows()[:, [0, 1, 3, 2]])
    checked = succeed("check case.toml --no-figures")
    said = succeed("reconstruct case.toml --out out --no-figures")
    [finding] = load_result("out").findings
    assert (finding.code, summary()["verdict"]) == ("swapped-columns", "bad")
    assert summary()["warnings"] == [finding.message]
    assert f"Verdict: bad\n  - {finding.message}" in said
    assert finding.message in checked and "ready" not in checked


def test_unknown_organs_are_mapped_stored_and_drawn(monkeypatch):
    monkeypatch.setattr("fdot_prior.viz.offscreen._wrappers", lambda: [["false"]])
    simulate(ORGAN, "instrument.simulate.coupling=0.3")
    assert reconstruct(MADE, "optics.fit=none")["verdict"] != "good"
    succeed(f"reconstruct case.toml --out out {sets(MADE)}")
    result = load_result("out")
    assert (result.verdict, result.summary["optics"]["fit"]) == ("good", "map")
    assert result.summary["error"] < 0.3
    inside = np.linalg.norm((result.mesh.points[:, :2] - (-4, -3)) / (6, 5), axis=1) < 1
    assert result.mua[inside].mean() == pytest.approx(0.06, rel=0.25)
    assert {"excitation.png", "optics.png"} <= set(result.summary["figures"])
    assert "fitted as a map" in Path("out/report.html").read_text("utf-8")


def test_tissue_labels_are_used_before_a_map():
    simulate("optics.region.2.mua=0.07")
    optics = reconstruct(MADE)["optics"]
    assert optics["fit"] == "regions"
    assert optics["tissues"] == pytest.approx({"1": 0.02, "2": 0.07}, rel=0.15)


@pytest.mark.parametrize("mua", [0.004, 0.02, 0.05])
def test_mua_may_be_left_out(mua):
    simulate(f"optics.mua={mua}")
    optics = reconstruct(MADE, "optics.mua=")["optics"]
    assert (optics["stated_mua"], optics["mua"]) == (None, pytest.approx(mua, rel=0.04))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["optics.mua=", "data.file=ratios.csv"], "optics.mua.*Ratios alone"),
        (["optics.fit=map", "data.file=ratios.csv"], "ratios alone allow no fit"),
        (["optics.mua=", "solver.method=paper"], "needs optics.mua"),
        (["optics.fit=bulk", "solver.method=paper"], "fits nothing"),
        (["instrument.dark=1e-9", "data.file=ratios.csv"], "not ratios"),
        (["instrument.gains.detectors=[1, 2]"], "2 values, but there are 16 detectors"),
        (["instrument.dark=1"], "no reading"),
        (["data.blank=nothing.csv"], "nothing.csv"),
    ],
)
def test_what_cannot_be_done_is_refused(keys, message):
    rows = read_rows()
    write_rows(
        "ratios.csv",
        np.column_stack([rows[:, :2], rows[:, 3] / rows[:, 2]]),
        "source,detector,ratio",
    )
    outcome = run(f"reconstruct case.toml --out out --no-figures {sets(*keys)}")
    assert outcome.status == 2 and re.search(message, outcome.err)


def test_simulate_applies_what_is_known_and_reconstruct_takes_it_off():
    gains = np.linspace(0.5, 2, 16)
    known = ["instrument.bleed_through=0.02", f"instrument.gains.detectors={gains.tolist()}"]
    known += ["instrument.dark={excitation=1e-4, emission=3e-5}"]
    clean, rows = simulate("data.noise="), simulate("data.noise=", *known)
    emission = gains[clean[:, 1].astype(int) - 1] * (clean[:, 3] + 0.02 * clean[:, 2]) + 3e-5
    np.testing.assert_allclose(
        rows[:, 2:], np.column_stack([clean[:, 2] + 1e-4, emission]), rtol=1e-6
    )
    result = reconstruct(MADE, *known)
    assert (result["verdict"], result["instrument"]["fitted"]) == ("good", [])
    np.testing.assert_allclose(
        load_result("out").fit.measured, clean[:, 3] / clean[:, 2], atol=1e-6
    )


def flaws_of(result):
    """Whether the misfit ends just above the noise is a matter of chance."""
    assert result["misfit"] < 0.03
    return [code for code in codes(result) if code != "noise-not-reached"]


def test_simulated_flaws_are_found():
    flaws = {
        "bleed_through": 0.02,
        "gains": 0.1,
        "coupling": 0.3,
        "broken_sources": [5],
        "saturation": 0.3,
    }
    simulate(*(f"instrument.simulate.{key}={value}" for key, value in flaws.items()))
    result = reconstruct(MADE)
    assert result["instrument"]["faulty"] == {"source": ["5"]}
    assert {"broken-optode", "saturated", "bleed-through", "gains"} == set(flaws_of(result))
    assert result["inclusions"][0]["center"][:2] == pytest.approx((6, 3), abs=0.7)


def test_a_fibre_that_reads_zero_is_named():
    rows = read_rows()
    rows[rows[:, 1] == 12, 2:] = 0
    write_rows("data.csv", rows)
    result = reconstruct()
    assert result["instrument"]["faulty"] == {"detector": ["12"]}
    assert (result["measurements"], result["dropped"]) == (240, {"without positive excitation": 16})


@pytest.mark.parametrize(
    ("flaw", "words"),
    [
        ("instrument.simulate.broken_detectors=[4]", "Detector 4"),
        ("optics.mua=0.03", "mua was fitted"),
        ("instrument.simulate.bleed_through=0.01 phantom.spheres=[]", "filter leaks"),
    ],
)
def test_check_does_not_say_ready_over_what_it_can_know(flaw, words):
    simulate(*flaw.split())
    closing = succeed(f"check case.toml --no-figures {sets(MADE)}").partition("Verdict:")[2]
    assert words in closing and "ready" not in closing


def test_negative_decibels_are_recognised():
    rows = read_rows()
    rows[:, 2:] = 10 * np.log10(rows[:, 2:])
    write_rows("data.csv", rows)
    assert "decibels" in run("check case.toml --no-figures").err


def test_a_blank_takes_off_the_tissues_own_glow():
    simulate("phantom.background=0.004", "phantom.spheres=[]", "data.seed=1", out="empty")
    simulate("phantom.background=0.004", "phantom.spheres.1.value=0.054")
    result = reconstruct(MADE, "data.blank=empty/data.csv", "prior.tissues=false")
    assert result["verdict"] == "good" and result["error"] < 0.3
    assert np.median(image()) < 4e-4


def test_each_frame_of_a_series_has_its_own_verdict():
    rows = read_rows()
    rows[rows[:, 0] == 3, 2:] = 1e-12 * np.random.default_rng(0).uniform(1, 2, (16, 2))
    write_rows("broken.csv", rows)
    simulate("optics.mua=0.04")
    frames = "data.file=[data.csv, broken.csv, made/data.csv]"
    assert "Frame 3: " in succeed(f"check case.toml --no-figures {sets(frames, 'optics.mua=0.01')}")
    succeed(f"reconstruct case.toml --out out --no-figures {sets(frames, 'optics.mua=0.01')}")
    runs = [json.loads(file.read_text()) for file in sorted(Path("out").glob("*/summary.json"))]
    assert [flaws_of(frame) for frame in runs[:2]] == [
        ["optics-fitted"],
        ["optics-fitted", "broken-optode"],
    ]
    assert runs[2]["verdict"] != "good" and "excitation-mismatch" in codes(runs[2])


def test_two_ranks_find_the_organ_the_leak_and_the_broken_fibre():
    flaws = ["bleed_through=0.02", "coupling=0.3", "broken_detectors=[9]"]
    simulate(ORGAN, *(f"instrument.simulate.{flaw}" for flaw in flaws))
    command = f"-m fdot_prior reconstruct case.toml --out out --no-figures --set {MADE}"
    ended = launch(2, *command.split(), "--set", "prior.tissues=false")
    assert ended.returncode == 0, ended.stderr
    result = summary()
    assert (result["ranks"], result["verdict"], result["optics"]["fit"]) == (2, "good", "map")
    assert result["instrument"]["faulty"] == {"detector": ["9"]}
    # A hundredth of the median ratio, which is as close as a fitted map of mua predicts the ratios.
    assert result["instrument"]["bleed_through"] == pytest.approx(0.02, abs=0.003)
    assert result["error"] < 0.25


def test_unknown_organs_from_an_independent_code(outside_data):
    result = reconstruct(case=outside_data / "lab/organs/case.toml")
    assert result["verdict"] == "good" and result["error"] <= 0.30
    assert result["instrument"]["gain_spread"] == pytest.approx(0.08, rel=0.25)
    assert len(result["inclusions"]) == 2
