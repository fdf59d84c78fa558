"""The TOML of a case file: its values, advice on its syntax, and the line of each key."""

import re
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any

from fdot_prior.case.schema import BACKSLASH_ADVICE, Key
from fdot_prior.errors import bad_input

# Strings and comments are matched only to be passed over.
_RESPELLABLE = re.compile(
    r"""("(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*)|\b(?i:true|false)\b|[^\S\n]|\u2212"""
)
_HEADER = re.compile(r"\s*\[(\[?)\s*([A-Za-z\"'][^\],]*)\]\]?\s*(#.*)?$")
_ASSIGNMENT = re.compile(r"\s*([\w\"'][\w\-.\"' ]*)=")
_ADVICE = {
    "[\u2018\u2019\u201c\u201d\u201e]": 'replace the curly quotes by straight ones (")',
    r'=.*"[^"]*\\': BACKSLASH_ADVICE,
    r"=\s*[+-]?\d+,\d": "write decimals with a point (0.5), and lists in brackets ([1, 2])",
    r"=.*\d\s*%": "write a fraction in place of a percentage: 0.05 for 5 %",
    r"=.*(?<!\d)\.\d|=.*\d\.(?![\w.])": "a decimal point needs a digit on each side, as in 0.5",
    r"=\s*[+-]?[\d.]+\s*[^\d\s.e,]": "write the number alone, with no unit",
    r"=\s*$": "the key has no value",
    r"=\s*[A-Za-z./~]": 'put text in quotes: key = "text"',
    r"^[^=\[]*$": "a line is [section] or key = value, and a comment begins with #",
}


def parse_toml(text: str, origin: Path) -> dict[str, Any]:
    """The tables of `text`. "True", no-break spaces and typographic minus signs are let pass."""
    try:
        return tomllib.loads(_RESPELLABLE.sub(_respell, text))
    except RecursionError:
        raise bad_input(origin, "the brackets are nested too deeply") from None
    except ValueError as error:
        fault, _, where = str(error).partition(" (at ")
    lines = text.rstrip().split("\n")
    number = min(int(at[1]), len(lines)) if (at := re.match(r"line (\d+)", where)) else len(lines)
    line = lines[number - 1].strip()
    if re.search("overwrite|twice", fault):
        advice = "this is given twice"
    else:
        code = line.partition("#")[0]
        advice = next((say for sign, say in _ADVICE.items() if re.search(sign, code[:200])), fault)
    raise bad_input(origin, f"`{line[:80]}` is not valid TOML: {advice}", f"line {number}")


def line_of(key: Key, text: str) -> int | None:
    """The line that sets `key`, or else the line of the nearest section around it."""
    lines: dict[Key, int] = {}
    section: Key = ()
    entries: Counter[Key] = Counter()
    for number, line in enumerate(text.split("\n"), start=1):
        if header := _HEADER.match(line):
            section = found = _parts(header[2])
            if header[1]:
                entries[found] += 1
                section = found = (*found, entries[found] - 1)
        elif assignment := _ASSIGNMENT.match(line):
            found = section + _parts(assignment[1])
        else:
            continue
        for length in range(1, len(found) + 1):
            lines.setdefault(found[:length], number)
    key = tuple(part.casefold() if isinstance(part, str) else part for part in key)
    return next((lines[key[:n]] for n in range(len(key), 0, -1) if key[:n] in lines), None)


def _respell(match: re.Match[str]) -> str:
    if match[1]:
        return match[1]
    return " " if match[0].isspace() else match[0].lower().replace("\u2212", "-")


def _parts(name: str) -> Key:
    return tuple(part.strip(" \t\"'").casefold() for part in name.split("."))
