"""The tutorial, followed as it is printed."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from lab import succeed, summary

ROOT = Path(__file__).parents[2]
# What the page says that the readings were simulated from.
CENTRE, VOLUME, TUMOUR, BACKGROUND, NOISE = (5, -3, 2), 4 / 3 * np.pi * 3.5**3, 0.01, 0.0005, 0.03
QUICK = " --no-figures --set analysis.intervals=false"


def test_the_tutorial_finds_its_tumour(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, said = (ROOT / "docs/tutorial.md").read_text(), ""
    for language, block in re.findall(r"```(\w+)\n(.*?)```", page, re.S):
        if language == "toml":
            Path("case.toml").write_text(block)
        for line in block.splitlines() if language == "sh" else ():
            program, first, *rest = line.split()
            if program == "python":
                monkeypatch.setattr(sys, "argv", [first, *rest])
                runpy.run_path(str(ROOT / first), run_name="__main__")
            elif program == "cd":
                monkeypatch.chdir(first)
            else:
                # Pictures and intervals are slow, so one run makes them, with no 3D renderer.
                monkeypatch.setattr("fdot_prior.viz.offscreen._wrappers", lambda: [["false"]])
                flag = "" if line.endswith("--out image") else QUICK
                said += succeed(line.removeprefix("fdot-prior") + flag)

    assert "The case is ready to reconstruct." in said
    assert "scene.png is left out" in said
    assert "Mean yield" in Path("image/report.html").read_text()
    amount, means = VOLUME * (TUMOUR - BACKGROUND), {}
    for folder in ("image", "free"):
        result = summary(folder)
        assert result["verdict"] == "good"
        assert result["measurements"] == 24 * 24 - 2
        assert 0.9 * NOISE < result["misfit"] < (1.2 if folder == "free" else 1.4) * NOISE
        [tumour] = result["inclusions"]
        assert tumour["center"] == pytest.approx(CENTRE, abs=0.3)
        assert tumour["amount"] == pytest.approx(amount, rel=0.05)
        muscle, liver, means[folder] = (tissue["mean"] for tissue in result["tissues"])
        assert (muscle, liver) == pytest.approx((BACKGROUND, BACKGROUND), rel=0.15)
        assert tumour["peak"] == pytest.approx(TUMOUR, rel=0.6 if folder == "free" else 0.15)
    assert means["image"] == pytest.approx(TUMOUR, rel=0.07) and means["free"] < means["image"]
    intervals = summary("image")["inclusions"][0]["intervals"]
    for key, truth in {"amount": amount, "volume": VOLUME, "peak": TUMOUR}.items():
        assert intervals[key][0] < truth < intervals[key][1], key
