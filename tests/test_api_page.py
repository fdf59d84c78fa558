import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import fdot_prior

PAGE = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")


def test_the_page_names_the_whole_public_interface():
    table = PAGE[: PAGE.index("\n## ")]
    listed = re.findall(r"`(\w+)`", "".join(re.findall(r"^\|([^|]+)\|", table, re.MULTILINE)))
    assert sorted(listed) == sorted(fdot_prior.__all__)
    assert all(callable(getattr(fdot_prior, name)) for name in listed)


def test_the_examples_run_and_their_assertions_hold():
    examples = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    assert examples and all("assert " in example for example in examples)
    exec("\n".join(examples), {})


def test_type_checkers_are_shown_the_very_objects_that_load():
    module = ast.parse(Path(fdot_prior.__file__).read_text("utf-8"))
    [checked] = [node.body for node in module.body if isinstance(node, ast.If)]
    shown = {}
    exec(ast.unparse(checked), {}, shown)
    assert shown == {name: getattr(fdot_prior, name) for name in fdot_prior.__all__}


def test_mypy_is_asked_about_every_public_name():
    asked = re.findall(
        r"= fdot_prior\.(\w+) ", (Path(__file__).parent / "public_types.py").read_text()
    )
    assert sorted(asked) == sorted(fdot_prior.__all__)


def test_a_misspelt_name_is_refused():
    with pytest.raises(ImportError, match="recnstruct"):
        from fdot_prior import recnstruct  # noqa: F401


def test_the_import_loads_nothing_but_the_standard_library():
    script = "import sys; old = set(sys.modules); import fdot_prior; print(*set(sys.modules) - old)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {name for name in loaded if name.split(".")[0] not in sys.stdlib_module_names} == {
        "fdot_prior"
    }
