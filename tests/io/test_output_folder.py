import subprocess
import sys
from pathlib import Path

import pytest

from fdot_prior.errors import FdotError, InputError
from fdot_prior.io.output.folder import LEDGER, output_folder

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
