import shutil
from contextlib import chdir
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def lab_files(tmp_path_factory):
    """A disc, its optodes and readings, and in `clean` the result that they give."""
    import lab

    with chdir(folder := tmp_path_factory.mktemp("lab")):
        Path("case.toml").write_text(lab.CASE)
        lab.write_gmsh("disc.msh", *lab.disc())
        lab.write_optodes()
        lab.write_rows("data.csv", lab.simulate())
        shutil.rmtree("made")
        lab.reconstruct()
        Path("out").rename("clean")
    return folder


@pytest.fixture
def in_the_lab(lab_files, tmp_path, monkeypatch):
    """The test runs in a copy of those files."""
    monkeypatch.chdir(shutil.copytree(lab_files, tmp_path / "lab"))
