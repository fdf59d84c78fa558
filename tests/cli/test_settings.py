"""Every choice that a case file offers runs, and is documented."""

import json
import re
from pathlib import Path
from typing import get_args

import pytest
from lab import reconstruct
from pydantic import BaseModel

from fdot_prior import load_result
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
        "solver.priorconditioner=gamg solver.precision=double",
        "solver.priorconditioner=cholesky solver.precision=single",
        "solver.priorconditioner=none",
        "image.refine=1",
        "solver.operator=solves solver.max_outer=1",
        "solver.operator=reciprocity solver.fields=iterative",
        "solver.fields=direct data.seed=7",
        pytest.param("solver.priorconditioner=boomeramg", marks=pytest.mark.boomeramg),
    ],
)
def test_each_choice_finds_the_lesion_and_is_recorded(overrides):
    result = reconstruct("solver.max_outer=3", *overrides.split())
    assert result["inclusions"][0]["center"][:2] == pytest.approx((6, 3), abs=1.5)
    assert result["misfit"] < 0.06
    for override in overrides.split():
        section, key, value = re.split("[.=]", override, maxsplit=2)
        assert json.dumps(result["settings"][section][key]).strip('"') == value


@pytest.mark.parametrize(
    "method", ["solver.method=auto", "solver.method=paper", "solver.priorconditioner=none"]
)
def test_a_larger_tau_buys_a_smaller_penalty_with_misfit(method):
    settings = method, "prior.threshold=1e-3", "solver.max_outer=6", "image.refine=0"
    settings += ("prior.tissues=false",)  # A label's level would be outside the penalty.
    weak, strong = (reconstruct(*settings, f"solver.tau={tau}") for tau in (1e3, 1e5))
    assert strong["misfit"] > 2 * weak["misfit"]
    assert strong["history"]["penalty"][-1] < 0.95 * weak["history"]["penalty"][-1]


def test_a_zero_boundary_holds_the_surface_at_zero():
    reconstruct("prior.boundary=zero")
    result = load_result("out").finest
    assert result.values.max() > 0.04 and not result.values[result.mesh.on_boundary].any()


def test_eta_and_the_limits_bind():
    result = reconstruct("solver.eta=5", "solver.max_inner=3")
    assert result["misfit"] == pytest.approx(5 * 0.01, rel=0.15)
    assert max(result["inner_iterations"]) == 3
    assert len(reconstruct("solver.method=paper", "solver.max_outer=2")["inner_iterations"]) == 2


def model_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(model_in, get_args(annotation))), None)


def keys_of(model, prefix=""):
    for name, field in model.model_fields.items():
        if name == "camera":  # It has a page of its own.
            continue
        # A band or a dye repeats sections whose keys are listed already.
        is_whole = name == "columns" or prefix in ("bands.N.", "dyes.N.")
        inner = None if is_whole else model_in(field.annotation)
        if inner:
            numbered = (
                ".N" if name in ("region", "regions", "spheres", "organs", "bands", "dyes") else ""
            )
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
            assert default == f"`{json.dumps(field.get_default(call_default_factory=True))}`", key
        assert all(f'`"{choice}"`' in meaning for choice in choices(field.annotation)), key


def test_the_page_lists_every_command_and_flag(capsys):
    commands = re.findall(r"^    (\w+)", build_parser().format_help(), re.M)
    assert set(commands) == set(re.findall(r"^\| `fdot-prior (\w+)", PAGE, re.M))
    for command in commands:
        with pytest.raises(SystemExit):
            build_parser().parse_args([command, "--help"])
    flags = set(re.findall(r"--[a-z-]+", capsys.readouterr().out))
    assert flags == set(re.findall(r"^\| `(--[a-z-]+)", PAGE, re.M))
