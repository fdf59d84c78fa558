"""The commands as a whole: what they print, and how they end."""

import os
import pty
import re
import shutil
import signal
import subprocess
import sys
import termios
from pathlib import Path

import pytest
from lab import contents, image, read_rows, run, sets, succeed, summary, write_rows

from fdot_prior.io.output.results import load_result

pytestmark = pytest.mark.usefixtures("in_the_lab")

PROGRAM = [sys.executable, "-m", "fdot_prior"]


def test_init_prints_a_command_that_runs_without_warnings():
    *_, command = succeed("init 'first case'").splitlines()
    said = succeed(command.strip().removeprefix("fdot-prior") + " --no-figures")
    assert "Warning" not in said
    assert summary("first case/results")["error"] < 0.4


def test_a_good_run_is_short_and_says_nothing_twice():
    lines = succeed("reconstruct case.toml --out out --no-figures").splitlines()
    assert len(set(lines)) == len(lines) <= 14
    assert not any(str(Path.cwd()) in line for line in lines + summary()["notes"])


def test_output_that_is_not_a_terminal_gets_no_frames():
    outcome = run("reconstruct case.toml --out out --no-figures")
    assert "\r" not in outcome.out and outcome.err == ""


def test_a_reader_that_leaves_early_does_not_cost_the_result():
    command = [*PROGRAM, "reconstruct", "case.toml", "--out", "out", "--no-figures"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 0 and summary()["verdict"] == "good"


def test_check_ends_with_its_findings_in_one_block():
    lines = succeed("check case.toml --no-figures").splitlines()
    names = [line.partition(":")[0] for line in lines[-7:-1]]
    assert names == ["Mesh", "Optics", "Optodes", "Data", "Light", "Method"]
    assert lines[-1] == "The case is ready to reconstruct."


def test_info_names_the_stack_and_the_default_that_really_runs():
    said = succeed("info")
    assert re.search(rf"dolfinx +{re.escape(summary('clean')['versions']['dolfinx'])}", said)
    assert f"The default is {summary('clean')['priorconditioner']}" in said


@pytest.mark.parametrize("command", ["info", "demo"])
def test_without_dolfinx_the_ways_to_install_it_are_named(command):
    script = (
        "import sys; sys.modules['dolfinx'] = None\n"
        f"from fdot_prior.cli.main import main; sys.exit(main(['{command}']))"
    )
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert ended.returncode == 1
    assert "pip install" in ended.stderr and "Traceback" not in ended.stderr


@pytest.mark.parametrize("second_run", [False, True])
def test_ctrl_c_keeps_the_last_outer_iterate(second_run):
    if second_run:
        shutil.copytree("clean", "out")
    slow = sets("solver.operator=solves", "solver.fields=iterative", "data.noise=0.001").split()
    command = [*PROGRAM, "reconstruct", "case.toml", "--out", "out", *slow]
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal) as process:
        os.close(terminal)
        progress = b""
        while b"iterations" not in progress:
            progress += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        said, _ = process.communicate(timeout=60)
    complaint = os.read(screen, 4096)
    os.close(screen)
    assert process.returncode == 1
    assert b"Interrupted" in said + complaint and b"Traceback" not in complaint
    stored = load_result("out/interrupted" if second_run else "out")
    assert stored.summary["interrupted"] is True and stored.values.max() > 0.01
    if second_run:
        assert Path("out/yield.h5").read_bytes() == Path("clean/yield.h5").read_bytes()


def test_the_numbers_outlive_a_broken_picture(monkeypatch):
    monkeypatch.setitem(sys.modules, "fdot_prior.viz.pictures", None)
    assert "pictures could not be drawn" in succeed("reconstruct case.toml --out out")
    assert image() == pytest.approx(image("clean"))


def test_a_bad_frame_stops_a_series_before_any_result_is_touched():
    series = f"reconstruct case.toml --out . --no-figures {sets('data.file=[data.csv, b.csv]')}"
    write_rows("b.csv", read_rows() * [1, 2, 1, 1])
    shutil.copytree("clean", "1-data")
    assert run(series).status == 2
    assert contents("1-data") == contents("clean")


def test_an_overflow_is_explained_without_a_traceback():
    outcome = run("reconstruct case.toml --out clean --set prior.threshold=1e-300")
    assert outcome.status == 1
    assert "extremely large or small" in outcome.err and "Traceback" not in outcome.err
    assert image("clean").any()


def test_view_without_a_screen_says_what_else_to_open(monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    outcome = run("view clean")
    assert outcome.status == 1 and "report.html" in outcome.err
    assert "Showing" not in outcome.out
