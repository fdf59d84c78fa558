"""Abaqus input decks (.inp).

meshio is not used: it keeps only the last *NODE block, and gives a set that is named on an
*ELEMENT line to the wrong block unless every such line names one.
"""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fdot_prior.arrays import Floats, Ints
from fdot_prior.errors import InputError, bad_input
from fdot_prior.io.meshes.number_blocks import Passage
from fdot_prior.io.meshes.raw_mesh import LIMITS, Block, RawMesh, numbered_fault
from fdot_prior.io.text import read_text

log = logging.getLogger(__name__)

# A keyword line goes on below if it ends in a comma and a parameter follows.
_KEYWORD = re.compile(r"\n[ \t]*\*([^,\n]*)((?:.*,[ \t]*\n(?=[ \t]*[A-Za-z].*=))*.*)")
_COMMENT = re.compile(r"\*\*.*")
_SOLID = re.compile(r"[A-Z]*C3D(\d+)")
_SURFACE = re.compile(r"(?:[A-Z]*(?:CP[SE]G?|C2D|CAX|M3D|R3D)|STRI|D?S)(\d)")
_SOLIDS = {4: "tetrahedron", 10: "tetrahedron", 5: "pyramid", 6: "wedge", 15: "wedge"}
_MAX_INCLUDES = 100


@dataclass(frozen=True, eq=False)
class _Card:
    """A keyword in lower case, its parameters, and the data lines below it."""

    keyword: str
    parameters: dict[str, str]
    data: Passage

    def name(self, parameter: str) -> str:
        """Abaqus does not tell letter case apart in names."""
        return self.parameters.get(parameter, "").upper()


def read_abaqus(path: Path) -> RawMesh:
    cards = list(_body_cards(path))
    tables = [_node_rows(card.data) for card in cards if card.keyword == "node"]
    if not tables:
        raise bad_input(path, "there is no *NODE line, which an Abaqus mesh has")
    numbers = np.concatenate([numbers for numbers, _ in tables])
    points = np.vstack([points for _, points in tables])

    elements = [(card, *_elements(card)) for card in cards if card.keyword == "element"]
    dim = max((block.dim for _, _, block in elements if len(block.nodes)), default=0)
    elements = [(card, ids, block) for card, ids, block in elements if block.dim == dim]
    blocks = [block for _, _, block in elements]
    tissues = _tissue_sets(cards, {card: ids for card, ids, _ in elements})
    labels = _set_labels(list(tissues))
    for label, members in zip(labels, tissues.values(), strict=True):
        for _, ids, block in elements:
            # These repeat cells of the unlabelled blocks, in which any fault is found first.
            nodes = block.nodes[np.isin(ids, members)]
            blocks.append(Block(block.shape, nodes, block.fault, np.full(len(nodes), label)))

    node_fault = numbered_fault(path, "node", numbers)
    named = ", ".join(f"{name} = {label}" for name, label in zip(tissues, labels, strict=True))
    return RawMesh(path, points, node_fault, numbers, blocks, f"its element sets ({named})")


def _cards(path: Path, included: list[Path]) -> Iterator[_Card]:
    file = Passage(path, "\n" + _COMMENT.sub("", read_text(path)), first_line=0)
    for match, data in file.sections(_KEYWORD):
        pairs = (item.partition("=") for item in match[2].split(","))
        parameters = {key.strip().lower(): value.strip().strip('"') for key, _, value in pairs}
        card = _Card(" ".join(match[1].lower().split()), parameters, data)
        if card.keyword not in ("include", "node", "element") or "input" not in parameters:
            yield card
            continue
        included.append(other := path.parent / parameters["input"])
        if len(included) > _MAX_INCLUDES:
            raise data.error(f"over {_MAX_INCLUDES} files are included. Does one include itself?")
        if card.keyword == "include":
            yield from _cards(other, included)
        else:
            yield _Card(card.keyword, parameters, Passage(other, read_text(other)))


def _body_cards(path: Path) -> Iterator[_Card]:
    """The cards, without the reference points and connectors that an assembly adds."""
    in_assembly, meshed_parts, is_new_part = False, 0, True
    for card in _cards(path, []):
        if card.keyword in ("assembly", "end instance", "instance", "end assembly"):
            in_assembly = card.keyword in ("assembly", "end instance")
        is_new_part |= card.keyword in ("part", "instance")
        if card.keyword in ("node", "element") and in_assembly:
            continue
        if card.keyword == "elset" and in_assembly:  # Its name may also be in use in the part.
            card.parameters["elset"] = f"assembly.{card.name('elset')}"
        if card.keyword == "node" and is_new_part:
            meshed_parts, is_new_part = meshed_parts + 1, False
            if meshed_parts > 1:
                raise card.data.error("a second part has nodes of its own; merge the parts")
        if card.keyword == "instance" and _is_moved(card):
            log.warning("%s: the instance is moved, but the part's own coordinates are used", path)
        yield card


def _is_moved(instance: _Card) -> bool:
    """Its data are a shift, then two points on an axis and an angle."""
    numbers = instance.data.numbers()
    return bool(numbers[:3].any() or numbers[9:].any())


def _node_rows(text: Passage) -> tuple[Ints, Floats]:
    rows = text.rows()
    if rows.shape[1] < 3:
        raise text.error("each line below *NODE needs a number and 2 or 3 coordinates")
    points = rows[:, 1:4]
    return text.whole(rows[:, 0], "node numbers"), np.pad(points, ((0, 0), (0, 3 - len(points.T))))


def _elements(card: _Card) -> tuple[Ints, Block]:
    """The elements' numbers, and their block. Beams, springs and the like give an empty one."""
    text, kind = card.data, card.name("type")
    if solid := _SOLID.match(kind):
        count = int(solid[1])
        shape = _SOLIDS.get(count, "hexahedron")
    elif surface := _SURFACE.match(kind):
        count = int(surface[1])
        shape = "triangle" if count in (3, 6) else "quadrilateral"
    elif re.match(r"[BT]\d|SPRING|DASHPOT|MASS|ROTARYI|CONN|DCOUP|RB|PIPE|SFM", kind):
        return np.empty(0, dtype=int), Block("line", np.empty((0, 2), dtype=int), text.row_error)
    else:
        raise text.error(f"element type {kind!r} is not supported; use C3D4, C3D10 or CPS3")
    numbers = text.numbers(int)
    if len(numbers) % (count + 1):
        cause = f"each {kind} element needs a number and {count} nodes. Is the file cut short?"
        raise text.word_error(len(numbers), cause)
    rows = numbers.reshape(-1, count + 1)

    def fault(row: int, cause: str) -> InputError:
        return text.word_error(row * (count + 1), f"in element {rows[row, 0]}, {cause}")

    return rows[:, 0], Block(shape, rows[:, 1:], fault)


def _tissue_sets(cards: list[_Card], elements: dict[_Card, Ints]) -> dict[str, Ints]:
    """The sets that have a section, or else those of *ELSET lines, or else of *ELEMENT lines."""
    sets: dict[str, Ints] = {}
    for card in cards:
        if (name := card.name("elset")) and (card in elements or card.keyword == "elset"):
            members = elements[card] if card in elements else _set_members(card, sets)
            sets[name] = np.append(sets.get(name, members[:0]), members)
    body = np.concatenate([np.empty(0, dtype=int), *elements.values()])
    for keyword in ("solid section", "elset", "element"):
        # CAE's own sets, such as those behind a surface, are marked internal.
        chosen = [c for c in cards if c.keyword == keyword and "internal" not in c.parameters]
        names = [name for card in chosen if (name := card.name("elset")) in sets]
        if found := {name: sets[name] for name in names if np.isin(sets[name], body).any()}:
            return found
    return {}


def _set_members(card: _Card, sets: dict[str, Ints]) -> Ints:
    text = card.data
    if re.search("[A-Za-z]", text.text):
        words = [word.strip().strip('"').upper() for word in re.split("[,\n]", text.text)]
        parts = [np.empty(0, dtype=int)]
        for word in filter(None, words):
            number = re.fullmatch(r"(?:.*\.)?([0-9]{1,18})", word)
            # A name that is not known is that of a set without cells of the body.
            parts.append(sets.get(word, np.array([int(number[1])] if number else [], dtype=int)))
        return np.unique(np.concatenate(parts))
    if "generate" not in card.parameters:
        return text.numbers(int)
    ranges = []
    for row, line in enumerate(line for line in text.text.split("\n") if line.strip()):
        first, last, step = [*text.with_text(line).numbers(int), 1, 1, 1][:3]
        if step < 1 or not 0 <= (last - first) // step <= LIMITS["cells"]:
            raise text.row_error(row, "GENERATE needs a first element, a last one and a step")
        ranges.append(np.arange(first, last + 1, step))
    return np.concatenate([np.empty(0, dtype=int), *ranges])


def _set_labels(names: list[str]) -> list[int]:
    """The number that ends each name if all have their own, or else 1, 2, ... in turn."""
    endings = [int(match[0]) for name in names if (match := re.search(r"[0-9]{1,9}$", name))]
    return endings if len(set(endings)) == len(names) else list(range(1, len(names) + 1))
