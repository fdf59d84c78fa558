"""The case file: all that a run needs to know, in TOML."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from fdot_prior.case.band_rules import check_bands
from fdot_prior.case.faults import first_fault
from fdot_prior.case.overrides import apply_override
from fdot_prior.case.rules import check_rules, drop_displaced
from fdot_prior.case.schema import BadKey, Key, Schema, dotted
from fdot_prior.case.sections import Case
from fdot_prior.case.toml import line_of, parse_toml
from fdot_prior.errors import InputError, bad_input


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
    check_bands(case)
    return case


def _placed(fault: BadKey, text: str, origin: Path, overridden: dict[Key, str]) -> InputError:
    """The error for `fault`, at the override or the line that is to blame."""
    name = dotted(fault.key)
    for key, override in reversed(overridden.items()):
        if all(ours == theirs for ours, theirs in zip(key, fault.key, strict=False)):
            return bad_input(f"--set {override}", fault.cause, None if key == fault.key else name)
    line = line_of(fault.key, text)
    return bad_input(origin, fault.cause, f"line {line}, {name}" if line else name)
