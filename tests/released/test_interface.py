"""All that version 0.1.0 promised keeps working. Additions pass. `api.md` is its page."""

import json
import re
import runpy
from contextlib import chdir
from operator import attrgetter
from pathlib import Path
from types import SimpleNamespace

import lab
import pytest

from fdot_prior import load_result
from fdot_prior.case.sections import Case

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "interface.json").read_text())
today = SimpleNamespace(**runpy.run_path(str(HERE / "interface.py")))

# By example of the page, the attributes that its text names.
ATTRIBUTES = [
    "result.x result.iterations result.reason result.converged result.misfits result.history",
    "basis.vectors basis.bidiagonal basis.misfit basis.solution basis.discrepancy_tau",
    "prior.points step.x step.misfit step.penalty step.inner_misfits",
    "model.shape model.points model.pairs model.excitation model.sources.positions "
    "model.detectors.positions model.operator model.fields model.precision image.x image.function "
    "image.predicted image.misfit image.outlier image.sensitivity image.inner_iterations "
    "image.history image.reason",
]
RESULT_ATTRIBUTES = (
    "mesh.points mesh.cells values sensitivity truth sources.positions sources.ids sources.widths "
    "detectors.positions fit.pairs fit.measured fit.predicted fit.outlier summary"
)


def accepts_every_call(new, old):
    """Whether a function with the parameters `new` takes every call that suited `old`."""

    def parsed(parameters):
        return {p.lstrip("*").partition("=")[0]: p.partition("=")[2] for p in parameters}

    def by_position(parameters):
        return list(parsed(p for p in parameters if not p.startswith("*")))

    now, then = parsed(new), parsed(old)
    return (
        by_position(new)[: len(by_position(old))] == by_position(old)
        and all(name in now and default in ("", now[name]) for name, default in then.items())
        and all(now[name] for name in now.keys() - then.keys())
    )


def lost(released, current):
    """The entries that `current` lacks, and the items that one of its entries lacks."""
    gaps = {name: set(items) - set(current.get(name, ())) for name, items in released.items()}
    return {name: items for name, items in gaps.items() if items or name not in current}


@pytest.mark.parametrize(
    ("new", "accepted"),
    [
        (["a", "b=1", "*c=2"], True),
        (["a=0", "b=1", "c=2", "d=3", "*e=4"], True),
        (["a", "b=1"], False),
        (["a", "b", "*c=2"], False),
        (["a", "b=5", "*c=2"], False),
        (["a", "*b=1", "*c=2"], False),
        (["a", "d=3", "b=1", "*c=2"], False),
        (["x", "b=1", "*c=2"], False),
        (["a", "b=1", "*c=2", "*d"], False),
    ],
)
def test_a_broken_signature_is_noticed(new, accepted):
    assert accepts_every_call(new, ["a", "b=1", "*c=2"]) == accepted


def test_signatures():
    current = today.signatures()
    broken = {
        name: current.get(name, "gone")
        for name, old in RELEASED["signatures"].items()
        if name not in current or not accepts_every_call(current[name], old)
    }
    assert broken == {}


def test_commands_and_flags():
    assert lost(RELEASED["commands"], today.commands()) == {}


def test_case_keys():
    current = today.case_keys(Case)
    assert lost(RELEASED["case keys"], current) == {}
    added_to_old_sections = [
        key
        for key in current.keys() - RELEASED["case keys"].keys()
        if key.rpartition(".")[0] in ("", *RELEASED["case keys"])
    ]
    assert [key for key in added_to_old_sections if "optional" not in current[key]] == []


def test_the_examples_run_and_give_the_attributes_that_the_page_names():
    examples = re.findall(r"```python\n(.*?)```", (HERE / "api.md").read_text("utf-8"), re.DOTALL)
    names = {}
    for example, attributes in zip(examples, ATTRIBUTES, strict=True):
        exec(example, names)
        attrgetter(*attributes.split())(SimpleNamespace(**names, step=names["result"].history[-1]))


def test_a_result_has_its_files_keys_and_attributes(tmp_path):
    with chdir(tmp_path):
        Path("case.toml").write_text(lab.CASE)
        lab.write_gmsh("disc.msh", *lab.disc())
        lab.write_optodes()
        rows = lab.simulate()
        rows[37, 3] *= 30  # so that there is an outlier to describe
        lab.write_rows("data.csv", rows)
        summary = lab.reconstruct()
    assert set(RELEASED["summary keys"]) - today.summary_keys(summary) == set()
    assert [
        name for name in RELEASED["result files"] if not (tmp_path / "out" / name).exists()
    ] == []
    attrgetter(*RESULT_ATTRIBUTES.split())(load_result(tmp_path / "out"))
