"""Every choice that a case file offers runs, and is documented."""

import json
import re
from pathlib import Path
from typing import get_args

import pytest
from lab import reconstruct
from pydantic import BaseModel

from fdot_prior.case.schema import alternatives, choices
from fdot_prior.case.sections import Case
from fdot_prior.cli.arguments import build_parser

pytestmark = pytest.mark.usefixtures("in_the_lab")

PAGE = (Path(__file__).parents[2] / "docs/case-file.md").read_text()


@pytest.mark.parametrize(
    "overrides",
    [
        "prior.penalty=perona-malik",
        "prior.penalty=perona-malik-exp",
        "prior.penalty=tikhonov",
        "prior.threshold=0.0001 prior.boundary=zero",
        "prior.nonnegative=false",
        "prior.sharpen=false solver.robust=false",
        "solver.method=paper",
        "solver.method=paper solver.tau=1e-06",
        "solver.priorconditioner=gamg solver.precision=double",
        "solver.priorconditioner=cholesky solver.precision=single",
        "solver.priorconditioner=none",
        "solver.priorconditioner=none solver.tau=1e-06 solver.max_outer=2",
        "solver.tau=1e-06",
        "solver.eta=1.5 solver.max_inner=15",
        "solver.operator=solves solver.max_outer=1",
        "solver.operator=reciprocity solver.fields=iterative",
        "solver.fields=direct data.seed=7",
        pytest.param("solver.priorconditioner=boomeramg", marks=pytest.mark.boomeramg),
    ],
)
def test_each_choice_finds_the_lesion_and_is_recorded(overrides):
    result = reconstruct("solver.max_outer=3", *overrides.split())
    assert result["inclusions"][0]["center"][:2] == pytest.approx((6, 3), abs=1.5)
    assert result["misfit"] < 0.05
    for override in overrides.split():
        section, key, value = re.split("[.=]", override, maxsplit=2)
        assert json.dumps(result["settings"][section][key]).strip('"') == value


def model_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(model_in, get_args(annotation))), None)


def keys_of(model, prefix=""):
    for name, field in model.model_fields.items():
        if name == "camera":  # It has a page of its own.
            continue
        inner = None if name == "columns" else model_in(field.annotation)
        if inner:
            numbered = ".N" if name in ("region", "spheres", "organs") else ""
            yield from keys_of(inner, f"{prefix}{name}{numbered}.")
        if not inner or len(alternatives(field.annotation)) > 1:
            yield prefix + name, field


def test_the_page_lists_every_key_with_its_default_and_choices():
    rows = {}
    for names, default, meaning in re.findall(r"^\| (`\w+\..*?) \| (.*?) \| (.*) \|$", PAGE, re.M):
        rows |= dict.fromkeys(re.findall("`(.*?)`", names), (default, meaning))
    keys = dict(keys_of(Case))
    assert set(rows) == set(keys)
    for key, field in keys.items():
        default, meaning = rows[key]
        if field.default is not None and not field.is_required():
            assert default == f"`{json.dumps(field.default)}`", key
        assert all(f'`"{choice}"`' in meaning for choice in choices(field.annotation)), key


def test_the_page_lists_every_command_and_flag(capsys):
    commands = re.findall(r"^    (\w+)", build_parser().format_help(), re.M)
    assert set(commands) == set(re.findall(r"^\| `fdot-prior (\w+)", PAGE, re.M))
    for command in commands:
        with pytest.raises(SystemExit):
            build_parser().parse_args([command, "--help"])
    flags = set(re.findall(r"--[a-z-]+", capsys.readouterr().out))
    assert flags == set(re.findall(r"^\| `(--[a-z-]+)", PAGE, re.M))
