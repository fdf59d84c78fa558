"""Puts pydantic's validation errors in the words of a case file."""

import difflib
import re

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from fdot_prior.case.schema import BadKey, Key

_EXPECTED = {
    "bool": "true or false",
    "dict": "a section",
    "float": "a number",
    "int": "a whole number",
    "is": "a file name in quotes",
    "literal": "{expected}",
    "model": "a section",
    "path": "a file name in quotes",
    "string": "text in quotes",
    "tuple": "a list in brackets",
}
_CAUSES = {
    "missing": "this is required, and missing",
    "too_long": "must have at most {max_length} entries, not {actual_length}",
    "too_short": "must have at least {min_length} entries, not {actual_length}",
    "value_error": "{error}",
}


def first_fault(failure: ValidationError, values: dict[str, object]) -> BadKey:
    """The first thing that is wrong with `values`, which failed validation."""
    errors = [(_key(error, values), error) for error in failure.errors()]
    # A key that allows several types fails once for each. The deepest failure is the one meant.
    first = errors[0][0]
    key = max((key for key, _ in errors if key[: len(first)] == first), key=len)
    if any(at == first and error["type"] == "missing" for at, error in errors):
        key = first
    return BadKey(key, _cause([error for at, error in errors if at == key]))


def _key(error: ErrorDetails, values: object) -> Key:
    """The error's location, less the names that pydantic gives to the members of a union."""
    key: list[str | int] = []
    for part in error["loc"]:
        members = dict(enumerate(values)) if isinstance(values, list) else values
        if isinstance(members, dict) and part in members:
            key.append(part)
            values = members[part]
    return (*key, error["loc"][-1]) if error["type"] == "missing" else tuple(key)


def _cause(errors: list[ErrorDetails]) -> str:
    expected = []
    for error in errors:
        context = error.get("ctx", {})
        kind = error["type"].partition("_")[0]
        if error["type"] in _CAUSES:
            return _CAUSES[error["type"]].format(**context)
        if kind not in _EXPECTED:
            return f"{error['msg'].replace('Input should', 'must')}, not {_shown(error)}"
        expected.append(_EXPECTED[kind].format(**context))
    return f"must be {', or '.join(dict.fromkeys(expected))}, not {_shown(errors[0])}"


def _shown(error: ErrorDetails) -> str:
    """The faulty value, with advice if it is a common slip."""
    value, context = error["input"], error.get("ctx", {})
    shown = str(value).lower() if isinstance(value, bool) else repr(value)[:80]
    if context.get("lt") == 1 and value < 100:
        return f"{shown}. It is a fraction: write {value / 100:g} for {value:g} %"
    if not isinstance(value, str):
        return shown
    if value.endswith("%"):
        return f"{shown}. Write a fraction in place of a percentage: 0.05 for 5 %"
    if re.match(r"[+-]?[\d.]+,\s*[+-]?\d", value):
        return f"{shown}. Write decimals with a point (0.5), and lists in brackets ([1, 2])"
    choices = re.findall(r"'([^']*)'", context.get("expected", ""))
    close = difflib.get_close_matches(value.casefold(), choices, n=1)
    return f"{shown}. Did you mean {close[0]!r}?" if close else shown
