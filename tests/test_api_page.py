import re
from pathlib import Path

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
