"""The case file on disk."""

import json
from collections.abc import Sequence
from pathlib import Path

from fdot_prior.case.parser import case_from_text
from fdot_prior.case.sections import Case
from fdot_prior.io.meshes.reader import is_mesh_file
from fdot_prior.io.text import read_text

MAX_CASE_BYTES = 10**6


def load_case(path: Path, overrides: Sequence[str] = ()) -> Case:
    """Read a case file, and change it by `overrides` of the form "section.key=value".

    Paths come back absolute. Those in the file are relative to its folder. Those in an override
    are relative to the current folder if they exist there, and otherwise to the file's folder.
    A mesh file stands for a case that names only that mesh.
    """
    if is_mesh_file(path):
        name = json.dumps(path.name, ensure_ascii=False)
        return case_from_text(f"[mesh]\nfile = {name}", path, overrides)
    return case_from_text(read_text(path, MAX_CASE_BYTES), path, overrides)
