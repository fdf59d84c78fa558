import errno
import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from fdot_prior.errors import FdotError, InputError
from fdot_prior.io.output.folder import LEDGER, folder_for_interrupted, output_folder, recover
from fdot_prior.io.output.hdf5 import edited_hdf5

NAMES = ("yield.vtu", "report.html", "summary.json")


def run(folder, text, names=NAMES, replaces=NAMES):
    with output_folder(folder, replaces) as staging:
        for name in names:
            (staging / name).write_text(text)


def contents(folder):
    return {entry.name: entry.read_text() for entry in folder.iterdir() if entry.name != LEDGER}


def test_nothing_shows_until_the_end(tmp_path):
    out = tmp_path / "a" / "b"
    with output_folder(out) as staging:
        (staging / "data.csv").write_text("1")
        assert not (out / "data.csv").exists()
    assert contents(out) == {"data.csv": "1"}


def test_stale_outputs_go_and_the_users_files_stay(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("case.toml").write_text("mine")
    run(".", "old")
    run(".", "new", ["summary.json"])
    assert contents(tmp_path) == {"case.toml": "mine", "summary.json": "new"}


def test_different_commands_share_a_folder(tmp_path):
    run(tmp_path, "image")
    run(tmp_path, "simulated", ["data.csv"], replaces=["data.csv"])
    assert contents(tmp_path) == {**dict.fromkeys(NAMES, "image"), "data.csv": "simulated"}
    run(tmp_path, "again")
    assert contents(tmp_path) == {**dict.fromkeys(NAMES, "again"), "data.csv": "simulated"}


@pytest.mark.parametrize("replaces", [NAMES, ()])
def test_a_users_file_under_one_of_our_names_is_never_replaced(tmp_path, replaces):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(InputError, match=r"would replace report\.html"):
        run(tmp_path, "new", replaces=replaces)
    assert contents(tmp_path) == {"report.html": "mine"}


@pytest.mark.parametrize("path", ["file", "file/below", "x" * 300])
def test_an_impossible_folder_is_refused_on_entry(tmp_path, path):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match="folder"), output_folder(tmp_path / path):
        pytest.fail("the run started")
    assert contents(tmp_path) == {"file": "mine"}


def test_a_failed_first_run_leaves_no_folder(tmp_path):
    with pytest.raises(ZeroDivisionError), output_folder(tmp_path / "a" / "b") as staging:
        (staging / "yield.vtu").write_text(str(1 / 0))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("failing", range(8))
@pytest.mark.parametrize(("fault", "seen"), [(OSError, FdotError), (KeyboardInterrupt,) * 2])
def test_a_fault_at_any_move_restores_the_old_result(tmp_path, monkeypatch, failing, fault, seen):
    run(tmp_path, "old")
    rename, moves = Path.rename, []

    def unreliable(source, target):
        moves.append(source)
        if len(moves) == failing + 1:
            raise fault
        rename(source, target)
        if (tmp_path / "summary.json").exists():
            assert len({(tmp_path / name).read_text() for name in NAMES}) == 1

    monkeypatch.setattr(Path, "rename", unreliable)
    with pytest.raises(seen):
        run(tmp_path, "new")
    assert contents(tmp_path) == dict.fromkeys(NAMES, "old")
    run(tmp_path, "new")
    assert contents(tmp_path) == dict.fromkeys(NAMES, "new")


def test_the_next_run_clears_up_after_a_killed_one(tmp_path):
    script = (
        "import os, sys; from fdot_prior.io.output.folder import output_folder\n"
        "with output_folder(sys.argv[1]): os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)
    assert list(tmp_path.iterdir())
    run(tmp_path, "new")
    assert contents(tmp_path) == dict.fromkeys(NAMES, "new")


# Runs as `run(folder, "new")`, and gets the signal just before its n-th move.
KILLED = """
import os, sys, pathlib
from fdot_prior.io.output.folder import output_folder
rename, moves = pathlib.Path.rename, []
def fatal(source, target):
    moves.append(source)
    if len(moves) == int(sys.argv[2]):
        os.kill(os.getpid(), int(sys.argv[3]))
    rename(source, target)
pathlib.Path.rename = fatal
with output_folder(sys.argv[1]) as staging:
    for name in sys.argv[4:]:
        (staging / name).write_text("new")
"""


def run_killed(folder, move, number):
    command = [sys.executable, "-c", KILLED, folder, str(move), str(int(number)), *NAMES]
    assert subprocess.run(command).returncode == -number


@pytest.mark.parametrize("move", range(1, 9))
def test_a_move_that_was_killed_is_completed(tmp_path, move):
    run(tmp_path, "old")
    run_killed(tmp_path, move, signal.SIGKILL)
    recover(tmp_path)
    assert contents(tmp_path) == dict.fromkeys(NAMES, "new")
    run(tmp_path, "again")
    assert contents(tmp_path) == dict.fromkeys(NAMES, "again")


def test_a_failed_run_does_not_cost_the_result_of_a_killed_one(tmp_path):
    run(tmp_path, "old")
    run_killed(tmp_path, 3, signal.SIGKILL)
    with pytest.raises(ZeroDivisionError), output_folder(tmp_path, NAMES):
        print(1 / 0)
    assert contents(tmp_path) == dict.fromkeys(NAMES, "new")


def test_a_polite_kill_waits_for_the_last_move(tmp_path):
    run(tmp_path, "old")
    run_killed(tmp_path, 3, signal.SIGTERM)
    assert [(tmp_path / name).read_text() for name in NAMES] == ["new"] * 3


def test_a_second_run_is_refused_while_the_first_is_at_work(tmp_path):
    second = [sys.executable, "-c", KILLED, tmp_path, "0", "0", *NAMES]
    with output_folder(tmp_path, NAMES):
        run(tmp_path, "first")
        refused = subprocess.run(second, capture_output=True, text=True)
    assert "another run is writing to this folder" in refused.stderr
    assert contents(tmp_path) == dict.fromkeys(NAMES, "first")
    subprocess.run(second, check=True)
    assert contents(tmp_path) == dict.fromkeys(NAMES, "new")


def write_hdf5(path):
    with edited_hdf5(path, new=True) as file:
        file["values"] = np.ones(10**5)


@pytest.mark.parametrize("write", [write_hdf5, np.ones(10**5).tofile])
def test_a_lack_of_room_is_named_and_leaves_the_old_result(tmp_path, write):
    run(tmp_path, "old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(FdotError, match=f"{tmp_path}: .* Free some space") as caught:
        resource.setrlimit(resource.RLIMIT_FSIZE, (10**4, limits[1]))
        try:
            with output_folder(tmp_path, NAMES) as staging:
                write(staging / "yield.h5")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not isinstance(caught.value, InputError)
    assert contents(tmp_path) == dict.fromkeys(NAMES, "old")


def test_another_error_is_not_put_down_to_the_disk(tmp_path):
    with pytest.raises(PermissionError), output_folder(tmp_path):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))


@pytest.mark.parametrize(
    ("summary", "place"),
    [('{"interrupted": false}', "interrupted"), ('{"interrupted": true}', ""), (None, "")],
)
def test_an_interrupted_image_goes_beside_a_finished_one(tmp_path, summary, place):
    if summary:
        run(tmp_path, summary)
    assert folder_for_interrupted(tmp_path) == tmp_path / place
