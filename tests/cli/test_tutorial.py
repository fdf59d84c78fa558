"""The tutorial, followed as it is printed."""

import re
import runpy
import sys
from pathlib import Path

import pytest
from lab import succeed, summary

ROOT = Path(__file__).parents[2]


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
                # Pictures are slow, so only one run draws them, and its 3D renderer fails.
                monkeypatch.setattr("fdot_prior.viz.offscreen._wrappers", lambda: [["false"]])
                flag = "" if line.endswith("--out image") else " --no-figures"
                said += succeed(line.removeprefix("fdot-prior") + flag)

    assert "The case is ready to reconstruct." in said
    assert "scene.png is left out" in said
    assert "Mean yield" in Path("image/report.html").read_text()
    for folder, tolerance in (("image", 0.7), ("guided", 0.3)):
        result = summary(folder)
        assert result["measurements"] == 574
        assert result["misfit"] == pytest.approx(0.034, abs=0.005)
        [tumour] = result["inclusions"]
        assert tumour["center"] == pytest.approx([5, -3, 2], abs=tolerance)
        means = [tissue["mean"] for tissue in result["tissues"]]
        assert means == pytest.approx([0.0006, 0.0005, 0.009], rel=0.25)
