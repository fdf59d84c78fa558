"""The demos, run as their readers run them."""

import ast
import json
import os
import re
import runpy
import shutil
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from ranks import launch
from scipy.sparse.linalg import lsqr
from scipy.special import ndtr

import fdot_prior

DEMOS = Path(__file__).parents[1] / "demos"
FIGURES = ["2_1", "3_1", "4_1", "4_2", "4_3", "5_1", "5_2", "5_3", "5_4"]


@pytest.fixture
def demo(monkeypatch):
    monkeypatch.syspath_prepend(DEMOS)
    return import_module


def printed_numbers(text):
    return [float(number) for number in re.findall(r"\d+\.\d+", text)]


def imports(file):
    """The dotted name of everything that a script imports."""
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            origin = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (origin + alias.name for alias in node.names)


def test_the_demos_need_only_public_names():
    used = {name for file in DEMOS.rglob("*.py") for name in imports(file)}
    ours = {name.split(".")[1] for name in used if name.startswith("fdot_prior.")}
    assert ours and ours <= {*fdot_prior.__all__, "forms"}
    assert "fdot_prior" not in used, "name what you import, so that this test sees it"


def test_no_demo_imports_in_a_circle():
    files = {".".join(f.relative_to(DEMOS).with_suffix("").parts): f for f in DEMOS.rglob("*.py")}
    needs = {
        module: {m for m in files for name in imports(file) if f"{name}.".startswith(f"{m}.")}
        for module, file in files.items()
    }
    assert "plots.cylinder" in needs["paper_figures"]
    TopologicalSorter(needs).prepare()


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


def test_the_1d_table_has_the_counts_of_scipys_lsqr(demo):
    script = demo("deconvolution_1d")
    problem = script.Deconvolution()
    A, g, D = problem.A, problem.g, np.diff(np.eye(len(problem.g)), axis=0)
    L = D / np.hypot(1, D @ problem.truth / script.THRESHOLD)[:, None]
    # With both ends held at zero M = R'R is definite, and MLSQR is LSQR for y = R f.
    to_image = np.linalg.inv(np.linalg.cholesky(L[:, 1:-1].T @ L[:, 1:-1]).T)
    whitened, stacked = A[:, 1:-1] @ to_image, np.vstack([A, L])

    def iterates(matrix, damp):
        data = np.pad(g, (0, len(matrix) - len(g)))
        return (lsqr(matrix, data, damp, 0, 0, 0, iter_lim=k) for k in range(1, 60))

    def meets_s4(predicted):
        return np.linalg.norm(g - predicted) <= script.ETA * problem.noise_norm

    expected = [
        next(k for y, _, k, *_ in iterates(whitened, 1) if meets_s4(whitened @ y)),
        next(k for f, _, k, *_ in iterates(stacked, 0) if meets_s4(A @ f)),
        next(
            k for _, _, k, _, r, a, _, ar, *_ in iterates(stacked, 0) if ar <= script.ATOL * a * r
        ),
    ]
    table = demo("plots.tables").deconvolution(problem, script.linear_runs(problem))
    assert [row["Iterations"] for row in table] == expected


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
    runs = {row["Method"]: row for row in tables["Cylinder"]}
    for claim in ("Error norm", "Relative L2 error", "Iterations in all"):
        assert runs["undamped"][claim] < 0.8 * runs["unpriorconditioned"][claim]
    assert runs["undamped"]["Relative L2 error"] < 0.35
    assert "| unpriorconditioned | 0.7158 |" in (tmp_path / "table.md").read_text()


def test_the_sweep_tries_the_tau_that_the_figures_use(demo):
    rows = demo("paper_figures").sweep(size=6.0, max_outer=1)["Unpriorconditioned"]
    assert demo("fdot_cylinder").TAU in [row["tau"] for row in rows[1:-1]]
    assert {row["Priorconditioner"] for row in rows} == {"none"}


def test_deblurring_with_an_edge_prior_beats_plain_lsqr(capsys):
    pytest.importorskip("pylops")
    runpy.run_path(str(DEMOS / "deblur_2d.py"))
    numbers = printed_numbers(capsys.readouterr().out)
    (blurred, plain, paper, default), least = numbers[::2], numbers[-1]
    assert max(default, paper) < 0.75 * plain < 0.75 * blurred and least == 0


def test_own_mesh_on_one_rank_and_on_two(capsys):
    runpy.run_path(str(DEMOS / "own_mesh.py"))
    serial = printed_numbers(capsys.readouterr().out)
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    command = [mpiexec, "-n", "2", sys.executable, DEMOS / "own_mesh.py"]
    # os.environ lacks the variables that MPI has set in this process, which a new job must not see.
    output = subprocess.check_output(command, text=True, env=os.environ, timeout=300)
    parallel = printed_numbers(output)
    for error, share_of_dye, *centre in (serial, parallel):
        assert error < 0.3
        assert share_of_dye == pytest.approx(1, abs=0.03)
        assert centre == pytest.approx([18, 12, 7.5], abs=0.2)
    # The V-cycle depends on the partition, so the two images are close but not the same.
    assert parallel[:2] == pytest.approx(serial[:2], abs=0.02)


def test_two_ranks_read_a_mesh_and_write_its_image_as_xdmf(tmp_path):
    import h5py

    done = launch(2, "-m", "mpi4py", DEMOS / "cluster.py", tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    with h5py.File(tmp_path / "yield.h5") as file:
        points, values = file["Mesh/mesh/geometry"][()], file["Function/yield/0"][:, 0]
    assert len(np.unique(points, axis=0)) == 21 * 21 * 11
    assert values @ points / values.sum() == pytest.approx([18, 12, 7.5], abs=0.2)
    assert values.max() == pytest.approx(0.01, rel=0.3)


def test_the_fits_mend_the_image_of_a_body_with_unknown_organs(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", str(tmp_path), "1.9"])
    runpy.run_path(str(DEMOS / "unknown_organs.py"))
    before, after = (fdot_prior.load_result(tmp_path / name) for name in ("before", "after"))
    assert (before.verdict, after.verdict) == ("bad", "good")
    assert after.summary["true_error"] < before.summary["true_error"] / 2
    dye = 4 / 3 * np.pi * (0.004 * 3.0**3 + 0.003 * 3.2**3)
    assert after.summary["amount"] == pytest.approx(dye, rel=0.15)
    assert after.summary["instrument"]["faulty"] == {"detector": ["23"]}
    assert (tmp_path / "organs.png").stat().st_size


@pytest.mark.parametrize(
    ("name", "size", "amount"),
    [("two_filters", "1.7", 0.01), ("bioluminescence", "1.5", 1.5e7)],
)
def test_the_demos_of_bands_find_their_ball(name, size, amount, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", str(tmp_path), size])
    found = runpy.run_path(str(DEMOS / f"{name}.py"))["result"].summary["inclusions"]
    ball = 4 / 3 * np.pi * 2.5**3
    assert max(each["amount"] for each in found) == pytest.approx(amount * ball, rel=0.2)
