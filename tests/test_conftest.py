import os
import subprocess
import sys
from pathlib import Path

import pytest

SKIPPING = """
import pytest

@pytest.mark.boomeramg
@pytest.mark.skip
def test_marked(): ...

@pytest.mark.skip
def test_unmarked(): ...
"""


@pytest.mark.parametrize(
    ("required", "status", "summary"), [("1", 1, "1 skipped, 1 error"), ("", 0, "2 skipped")]
)
def test_a_skipped_boomeramg_test_fails_only_where_hypre_is_required(
    tmp_path, required, status, summary
):
    (tmp_path / "conftest.py").write_text(Path(__file__).with_name("conftest.py").read_text())
    (tmp_path / "test_skipping.py").write_text(SKIPPING)
    variables = {"FDOT_PRIOR_REQUIRE_HYPRE": required, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-o", "markers=boomeramg"],
        cwd=tmp_path,
        env=os.environ | variables,
        capture_output=True,
        text=True,
    )
    assert run.returncode == status
    assert summary in run.stdout
