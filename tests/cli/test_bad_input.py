"""Bad input ends with status 2 and one line, which names the file, the place and the cause."""

import os
import re
from pathlib import Path

import pytest
from lab import contents, disc, read_rows, run, sets, write_gmsh, write_optodes, write_rows

from fdot_prior.backend.linear import has_hypre

pytestmark = pytest.mark.usefixtures("in_the_lab")


def refusal(command="reconstruct case.toml --out clean", *overrides):
    before = contents("clean")
    outcome = run(f"{command} {sets(*overrides)}")
    assert outcome.status == 2, outcome.err
    assert contents("clean") == before
    [message] = outcome.err.splitlines()
    return message.removeprefix("Error: ")


def edit(file, old, new):
    text = Path(file).read_text()
    assert old in text
    Path(file).write_text(text.replace(old, new, 1))


@pytest.mark.parametrize("command", ["check", "reconstruct"])
@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("case.toml", "musp", "mups", "case.toml, line 6, optics.mups: .*musp"),
        ("case.toml", "0.02", "-0.02", "case.toml, line 5, optics.mua: .*-0.02"),
        ("case.toml", "0.01", "5", "case.toml, line 15, data.noise: "),
        ("case.toml", "[optics]", "[optics", "case.toml, line 4"),
        ("case.toml", "disc.msh", "disk.msh", "disk.msh: .*Did you mean disc.msh"),
        ("case.toml", "[optodes]", "[optics.region.7]\nmua=1\n[optodes]", "case.toml.*region.7"),
        ("data.csv", "\n1,2,", "\n1,77,", "data.csv, line 3.*77"),
    ],
)
def test_a_slip_in_a_file(command, file, old, new, message):
    edit(file, old, new)
    assert re.match(message, refusal(f"{command} case.toml --out clean"))


@pytest.mark.parametrize(("corner", "cause"), [(-1, "node 0"), (None, "flat")])
def test_a_broken_cell(corner, cause):
    points, cells = disc()
    cells[5, 0] = cells[5, 1] if corner is None else corner
    write_gmsh("disc.msh", points, cells)
    assert re.match(rf"disc.msh, (line|element) \d+: .*{cause}", refusal())


@pytest.mark.parametrize("file", ["case.toml", "disc.msh", "sources.csv", "data.csv"])
def test_an_empty_file(file):
    Path(file).write_text("")
    assert refusal() == f"{file}: the file is empty"


@pytest.mark.parametrize(
    ("file", "last_words"),
    [("case.toml", '"disc.m'), ("disc.msh", "\n500 2 2"), ("data.csv", "\n9,1,")],
)
def test_a_truncated_file(file, last_words):
    Path(file).write_text("".join(Path(file).read_text().partition(last_words)[:2]))
    assert refusal().startswith(file)


@pytest.mark.parametrize("size", ["0.001", "1e-300"])
def test_a_mesh_that_cannot_fit_in_memory(size):
    ball = ["mesh.shape=sphere", "mesh.radius=15", f"mesh.size={size}"]
    assert re.match("case.toml: mesh.size.*memory", refusal("check case.toml", *ball))


@pytest.mark.parametrize("scale", [0.1, 10])
def test_optodes_far_off(scale):
    write_optodes(scale)
    assert re.match(r"\w+.csv, optode 1: .*same units", refusal())


def test_too_few_readings_to_estimate_the_noise():
    write_rows("data.csv", read_rows()[:56])
    edit("case.toml", "noise = 0.01", "")
    assert re.match("case.toml: .*data.noise: 56 readings are too few", refusal())


def test_boomeramg_without_hypre():
    if has_hypre():
        pytest.skip("this PETSc has hypre")
    edit("case.toml", "[data]", '[solver]\npriorconditioner = "boomeramg"\n[data]')
    assert re.match("case.toml: .*boomeramg.*hypre", refusal(), re.I)


def test_an_output_folder_that_cannot_be_made_is_noticed_first():
    Path("disc.msh").unlink()
    assert refusal("reconstruct case.toml --out data.csv/out").startswith(
        "data.csv: this is a file"
    )


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anywhere")
def test_a_read_only_output_folder():
    Path("locked").mkdir(mode=0o555)
    assert refusal("reconstruct case.toml --out locked").startswith("locked: cannot write")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("check nothing.toml", "nothing.toml: "),
        ("check clean", "clean: .*folder"),
        ("check case.toml --set optics.mau=1", "--set optics.mau=1: .*mua"),
        ("check case.toml --set optics.musp=1e300", "case.toml: optics.musp .*1/mm"),
        ("reconstruct disc.msh", "disc.msh: the case needs optics.mua"),
        ("simulate case.toml --set phantom=", r"case.toml: the case needs a \[phantom\]"),
        ("simulate case.toml --out .", r"\.: .*would replace data.csv"),
        ("init .", "case.toml: this exists already"),
        ("view .", r"\..*summary.json"),
    ],
)
def test_a_slip_on_the_command_line(command, message):
    assert re.match(message, refusal(command))
    assert not Path("results").exists()
