"""Splines, patches and repeated CG on two ranks."""

import os
from pathlib import Path

from ranks import launch

HERE = Path(__file__).parent


def test_they_agree_with_the_exact_light(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(HERE.parent), prepend=os.pathsep)
    done = launch(2, "-m", "mpi4py", HERE / "shortcuts.py")
    assert done.returncode == 0, done.stdout + done.stderr
