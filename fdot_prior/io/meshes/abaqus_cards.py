"""The keyword lines of an Abaqus deck and their data, with included files put in their place."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from fdot_prior.io.meshes.number_blocks import Passage
from fdot_prior.io.text import read_text

# A keyword line goes on below if it ends in a comma and a parameter follows.
_KEYWORD = re.compile(r"\n[ \t]*\*([^,\n]*)((?:.*,[ \t]*\n(?=[ \t]*[A-Za-z].*=))*.*)")
_COMMENT = re.compile(r"\*\*.*")
# Abaqus takes the start of a parameter's name for the whole.
_PARAMETERS = ("elset", "generate", "input", "internal", "part", "system", "type")
_TABLES = ("node", "element", "elset")
_MAX_INCLUDES = 100


@dataclass(frozen=True, eq=False)
class Card:
    """A keyword in lower case and without blanks, its parameters, and the data lines below it."""

    keyword: str
    parameters: dict[str, str]
    data: Passage

    def name(self, parameter: str) -> str:
        """Abaqus does not tell letter case apart in names."""
        return self.parameters.get(parameter, "").upper()


def read_cards(path: Path) -> list[Card]:
    """A table whose lines come from several files is one card for each file."""
    cards: list[Card] = []
    included: list[Path] = []

    def add_lines(lines: Passage) -> None:
        if not (cards and lines.text.strip()):
            return
        last = cards[-1]
        if last.keyword in _TABLES:
            cards.append(Card(last.keyword, dict(last.parameters), lines))
        else:
            cards[-1] = replace(last, data=last.data.with_text(last.data.text + lines.text))

    def add_file(file: Path) -> None:
        text = Passage(file, "\n" + _COMMENT.sub("", read_text(file)), first_line=0)
        first = _KEYWORD.search(text.text)
        add_lines(text.part(0, first.start() if first else None))
        for match, data in text.sections(_KEYWORD):
            keyword, parameters = "".join(match[1].lower().split()), _parameters(match[2])
            if keyword != "include":
                cards.append(Card(keyword, parameters, data))
            elif "input" not in parameters:
                raise data.error("*INCLUDE needs INPUT= and the name of a file")
            if keyword in ("include", *_TABLES) and "input" in parameters:
                name = parameters["input"].replace("\\", "/")
                beside = file.parent / name
                included.append(beside if beside.exists() else path.parent / name)
                if len(included) > _MAX_INCLUDES:
                    cause = f"over {_MAX_INCLUDES} files are included. Does one include itself?"
                    raise data.error(cause)
                add_file(included[-1])
            if keyword == "include":
                add_lines(data)

    add_file(path)
    return cards


def _parameters(text: str) -> dict[str, str]:
    parameters = {}
    for key, _, value in (item.partition("=") for item in text.split(",")):
        key = "".join(key.lower().split())
        whole = [name for name in _PARAMETERS if key and name.startswith(key)]
        parameters[whole[0] if len(whole) == 1 else key] = value.strip().strip('"')
    return parameters
