import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdot_prior.case.parser import case_from_text
from fdot_prior.case.sections import Case
from fdot_prior.errors import InputError
from fdot_prior.io.case_file import load_case

ORIGIN = Path("/lab/run/case.toml")
CASE = """\
[mesh]
shape = "cylinder"
radius = 25
height = 50.0
size = 2.0
[optics]
mua = 0.05
[optics.region.2]
musp = 2.0
[optodes]
sources = "sources.csv"
width = 2.0
[data]
file = "data.csv"
noise = 0.01
[prior]
nonnegative = false
[[phantom.spheres]]
center = [0, 0, 0]
radius = 4.0
value = 0.1
[[phantom.spheres]]
center = [-9, 0, 0]
radius = 3.0
value = 0.2
"""


def case(*overrides, text=CASE):
    return case_from_text(text, ORIGIN, overrides)


def test_values_arrive_and_absent_sections_have_defaults():
    read = case()
    assert (read.mesh.radius, read.optics.region[2].musp) == (25, 2)
    assert read.phantom.spheres[1].center == (-9, 0, 0)
    assert read.data.file == Path("/lab/run/data.csv")
    assert case(text="") == Case()


def test_a_stored_case_validates_to_itself():
    assert Case.model_validate(case().model_dump(mode="json")) == case()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[mesh]", "[Mesh]"),
        ("mua", "MUA"),
        ('"cylinder"', '"Cylinder"'),
        ("false", "False"),
        ("false", '"no"'),
        ("0.05", '"0.05"'),
        ("size = ", "size\xa0=\xa0"),
        ("-9", "\u22129"),
        ("region.2", "region.02"),
        ('"data.csv"', r"'..\run\data.csv'"),
    ],
)
def test_other_spellings_give_the_same_case(old, new):
    assert case(text=CASE.replace(old, new)) == case()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mua", "mau", "line 7, optics.mau: unknown key. Did you mean mua?"),
        ("mua", "mus", "line 7, optics.mus: unknown key: give the reduced scattering"),
        ("mua", "g", "optics.g: unknown key: give the reduced scattering"),
        ("mua", "noise", "line 7, optics.noise: unknown key here. Did you mean data.noise?"),
        ("[optodes]", "[optode]", "line 10, optode: unknown section. Did you mean optodes?"),
        ("musp = 2.0", "musp = -2.0", "line 9, optics.region.2.musp: must be greater than 0"),
        ("region.2", "region.brain", "line 8, optics.region.brain: a label must be a whole"),
        ("radius = 3.0", "radius = 0", "line 24, phantom.spheres.2.radius: must be greater"),
        ("value = 0.2", "", "line 22, phantom.spheres.2.value: this is required"),
        ('"cylinder"', '"tube"', "line 2, mesh.shape: must be 'cylinder', 'box', 'sphere' or"),
        ("0.05", "0,05", "line 7: `mua = 0,05` is not valid TOML: write decimals with a point"),
        ("0.05", "true", "must be a number, not true"),
        ("0.05", "nan", "must be a finite number"),
        ("0.05", "0.05\nMUA = 1", "given twice"),
        ("0.05", "0.05\nmua = 1", "line 8: `mua = 1` is not valid TOML: this is given twice"),
        ("50.0", "50 mm", "no unit"),
        ('"cylinder"', "\u201ccylinder\u201d", "curly quotes"),
        ('"cylinder"', "cylinder", "put text in quotes"),
        ('"data.csv"', r'"C:\Users\data.csv"', "with / in place of"),
        ('"data.csv"', r'"runs\new.csv"', "line 14, data.file: the backslash"),
        ("0.01", "5", "write 0.05 for 5 %"),
        ("0.01", "5%", "percentage"),
        ("height = 50.0", "", "line 2, mesh.shape: a cylinder needs height"),
        ('"cylinder"', '"sphere"', 'mesh.height: this does not go with mesh.shape = "sphere"'),
        ("size = 2.0", 'size = 2\nfile = "a.msh"', "mesh.shape: this does not go with mesh.file"),
        ("size = 2.0", 'size = 2\nunit = "cm"', "line 6, mesh.unit"),
        ('shape = "cylinder"', "", "mesh.radius: this needs mesh.shape"),
        ("width = 2.0", 'file = "a.qm"', "optodes.sources: this does not go with optodes.file"),
        ("width = 2.0", 'width = 2\nprofile = "point"', "line 12, optodes.width"),
        ("noise = 0.01", 'emission = "m.csv"', "does not go with data.file"),
        ('file = "data.csv"', 'emission = "m.csv"', "needs data.excitation"),
        ("[prior]", "[camera]\npixels = [4, 4]\n[prior]", "line 16, camera: an orthographic"),
    ],
)
def test_a_fault_is_named_with_its_place(old, new, message):
    with pytest.raises(InputError, match=f"^{ORIGIN}, .*{re.escape(message)}"):
        case(text=CASE.replace(old, new))


def test_overrides_set_and_remove_keys_at_any_depth():
    read = case(
        "optics.region.3.emission.mua=.02",
        "Prior.Penalty=Tikhonov",
        "phantom.spheres.2.center=[1, 2, 3]",
        "data.noise=auto",
        "optics.mua=",
        "solver.max_outer=1e2",
        "camera.pixels=",
    )
    assert read.optics.region[3].emission.mua == 0.02
    assert (read.prior.penalty, read.solver.max_outer) == ("tikhonov", 100)
    assert read.phantom.spheres[1].center == (1, 2, 3)
    assert read.data.noise is read.optics.mua is read.camera is None


def test_an_override_displaces_the_keys_that_it_excludes():
    assert case("mesh.file=a.msh").mesh.model_fields_set == {"file"}
    assert case("mesh.shape=sphere").mesh.model_fields_set == {"shape", "radius", "size"}
    assert case("optodes.profile=point").optodes.width is None
    assert case("data.excitation=x.csv", "data.emission=m.csv").data.file is None
    in_cm = '[mesh]\nfile = "a.msh"\nunit = "cm"'
    disc = case("mesh.size=1", "mesh.shape=disc", "mesh.radius=9", text=in_cm).mesh
    assert (disc.file, disc.unit, disc.size) == (None, "mm", 1)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("optics.mua", "write section.key=value"),
        ("noise=0.1", "Did you mean data.noise?"),
        ("optics.mua=0,1", "decimals with a point"),
        ("optics.mua.x=1", "has no keys"),
        ("optics.zeta=-1", "greater than 0"),
        ("phantom.spheres.0.radius=1", "first entry is phantom.spheres.1"),
        ("phantom.spheres.3.radius=1", "no such entry"),
        ("mesh.shape=box", "a box needs lengths"),
    ],
)
def test_a_bad_override_is_named(override, message):
    with pytest.raises(InputError, match=f"^--set {re.escape(override)}: .*{re.escape(message)}"):
        case(override)


def test_a_path_in_an_override_is_sought_in_the_current_folder_first(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "here.csv").touch()
    files = case("data.file=[here.csv, there.csv]").data.file
    assert files == (tmp_path / "here.csv", ORIGIN.parent / "there.csv")


@given(st.integers(0, len(CASE)), st.integers(0, 12), st.text("=[]{}.,\"'\n 1a", max_size=4))
def test_a_damaged_case_gives_a_case_or_a_message(start, length, insert):
    try:
        assert isinstance(case(text=CASE[:start] + insert + CASE[start + length :]), Case)
    except InputError as error:
        assert str(error).startswith(f"{ORIGIN}, line")


@pytest.mark.parametrize("folder", ["cylinder", "toast", "nirfast/mouse_head_3d"])
def test_outside_cases_load(outside_data, folder):
    read = load_case(outside_data / folder / "case.toml")
    assert (read.mesh.file or read.data.file).is_file()
