"""The case file: all that a run needs to know, in TOML."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError

from fdot_prior.camera_settings import CameraSettings
from fdot_prior.errors import InputError, bad_input
from fdot_prior.io.case.faults import first_fault
from fdot_prior.io.case.overrides import apply_override
from fdot_prior.io.case.rules import check_rules, drop_displaced
from fdot_prior.io.case.schema import BadKey, Key, Schema, dotted
from fdot_prior.io.case.toml import line_of, parse_toml
from fdot_prior.io.meshes.reader import is_mesh_file
from fdot_prior.io.text import read_text
from fdot_prior.settings import (
    DataSettings,
    MeshSettings,
    OpticsSettings,
    OptodeSettings,
    PhantomSettings,
    PriorSettings,
    Section,
    SolverSettings,
)

MAX_CASE_BYTES = 10**6


class Case(Section):
    """The sections of a case file. Any may be absent, so that a partial case can be checked."""

    mesh: MeshSettings = Field(default_factory=MeshSettings)
    optics: OpticsSettings = Field(default_factory=OpticsSettings)
    optodes: OptodeSettings = Field(default_factory=OptodeSettings)
    data: DataSettings = Field(default_factory=DataSettings)
    prior: PriorSettings = Field(default_factory=PriorSettings)
    solver: SolverSettings = Field(default_factory=SolverSettings)
    phantom: PhantomSettings | None = None
    camera: CameraSettings | None = None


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


def case_from_text(text: str, origin: Path, overrides: Sequence[str] = ()) -> Case:
    """As `load_case`, for the text of a case file that is, or would be, at `origin`."""
    folder = origin.parent.resolve()
    schema = Schema(Case)

    def beside_case(path: Path) -> Path:
        return Path(os.path.normpath(folder / path))

    def here_or_beside_case(path: Path) -> Path:
        # Path.exists raises for a name that is too long.
        return beside_case(path.absolute() if os.path.lexists(path) else path)

    overridden: dict[Key, str] = {}
    try:
        values = schema.respell(parse_toml(text, origin), Case, (), beside_case)
        for override in overrides:
            try:
                overridden[apply_override(values, override, schema, here_or_beside_case)] = override
            except BadKey as fault:
                raise bad_input(f"--set {override}", fault.cause) from None
        drop_displaced(values, overridden)
        return _validated(values)
    except BadKey as fault:
        raise _placed(fault, text, origin, overridden) from None


def _validated(values: dict[str, Any]) -> Case:
    try:
        case = Case.model_validate(values)
    except ValidationError as failure:
        raise first_fault(failure, values) from None
    check_rules(values)
    return case


def _placed(fault: BadKey, text: str, origin: Path, overridden: dict[Key, str]) -> InputError:
    """The error for `fault`, at the override or the line that is to blame."""
    name = dotted(fault.key)
    for key, override in reversed(overridden.items()):
        if all(ours == theirs for ours, theirs in zip(key, fault.key, strict=False)):
            return bad_input(f"--set {override}", fault.cause, None if key == fault.key else name)
    line = line_of(fault.key, text)
    return bad_input(origin, fault.cause, f"line {line}, {name}" if line else name)
