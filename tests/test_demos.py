"""The demos, run as their readers run them."""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.linalg import lsqr
from scipy.special import ndtr

DEMOS = Path(__file__).parents[1] / "demos"
# Figure 5.1 is left out where there is no OpenGL.
FIGURES = ["2_1", "3_1", "4_1", "4_2", "4_3", "5_2", "5_3", "5_4"]


@pytest.fixture
def demo(monkeypatch):
    monkeypatch.syspath_prepend(DEMOS)
    return import_module


def printed_numbers(text):
    return [float(number) for number in re.findall(r"\d+\.\d+", text)]


def test_the_1d_blur_is_the_convolution_in_closed_form(demo):
    script = demo("deconvolution_1d")
    problem = script.Deconvolution()
    steps = ndtr((problem.x[:, None] - script.JUMPS) / script.BLUR)
    assert problem.A @ problem.truth == pytest.approx(2 * steps @ np.diff(script.LEVELS), abs=0.03)


def test_plain_lsqr_in_1d_is_scipys(demo):
    script = demo("deconvolution_1d")
    problem = script.Deconvolution()
    run = script.solve_linear(problem, tau=0, priorconditioned=False)
    expected = lsqr(problem.A, problem.g, atol=0, btol=0, iter_lim=run.stop("S4"))[0]
    assert run.solution("S4") == pytest.approx(expected, abs=1e-4)


def test_algorithm_3_finds_the_steps_in_1d(demo):
    script = demo("deconvolution_1d")
    problem = script.Deconvolution()
    steps = script.solve_nonlinear(problem).steps
    assert problem.error(steps[0].x) > 0.15
    assert problem.error(steps[-1].x) < 0.02
    assert steps[-1].iterations < steps[0].iterations / 2


def test_the_cylinders_reference_is_stopped_by_s2_alone(demo):
    script = demo("fdot_cylinder")
    run = script.Cylinder(size=3.0).solve(priorconditioner="none", tau=script.TAU, max_outer=5)
    assert {step.inner_reason[:2] for step in run.result.history} == {"S2"}
    assert run.errors[-1] < 0.7 * run.errors[0]


def test_paper_figures_writes_figures_and_table_without_pylops(demo, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "pylops", None)
    monkeypatch.setattr(sys, "argv", ["", f"--out={tmp_path}", "--size=4", "--steps=4"])
    demo("paper_figures").main()

    assert all((tmp_path / f"figure_{number}.png").stat().st_size > 10_000 for number in FIGURES)
    tables = json.loads((tmp_path / "table.json").read_text())
    assert [row["Iterations"] for row in tables["Deconvolution"]] == [4, 14, 24]
    assert all(row["Relative L2 error"] < 0.6 for row in tables["Cylinder"])
    assert "| unpriorconditioned | 0.7158 |" in (tmp_path / "table.md").read_text()


def test_the_sweep_tries_the_tau_that_the_figures_use(demo):
    rows = demo("paper_figures").sweep(size=6.0, max_outer=1)["Unpriorconditioned"]
    assert demo("fdot_cylinder").TAU in [row["tau"] for row in rows[1:-1]]
    assert {row["Priorconditioner"] for row in rows} == {"none"}


def test_deblurring_with_an_edge_prior_beats_plain_lsqr(capsys):
    pytest.importorskip("pylops")
    runpy.run_path(str(DEMOS / "deblur_2d.py"))
    blurred, plain, priorconditioned = printed_numbers(capsys.readouterr().out)
    assert priorconditioned < 0.75 * plain < 0.75 * blurred


def test_own_mesh_on_one_rank_and_on_two(capsys):
    runpy.run_path(str(DEMOS / "own_mesh.py"))
    serial = error, amount = printed_numbers(capsys.readouterr().out)
    assert error < 0.3
    assert amount == pytest.approx(1, abs=0.05)

    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    command = [mpiexec, "-n", "2", sys.executable, DEMOS / "own_mesh.py"]
    # os.environ lacks the variables that MPI has set in this process, which a new job must not see.
    output = subprocess.check_output(command, text=True, env=os.environ, timeout=300)
    assert printed_numbers(output) == pytest.approx(serial, abs=0.1)
