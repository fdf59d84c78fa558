"""Abaqus input decks (.inp).

meshio is not used: it keeps only the last *NODE block, and gives a set that is named on an
*ELEMENT line to the wrong block unless every such line names one.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fdot_prior.arrays import Ints
from fdot_prior.errors import InputError, bad_input
from fdot_prior.io.meshes.abaqus_cards import Card, read_cards
from fdot_prior.io.meshes.abaqus_nodes import placed_nodes
from fdot_prior.io.meshes.raw_mesh import LIMITS, Block, RawMesh, numbered_fault

_SOLID = re.compile(r"[A-Z]*C3D(\d+)")
_SURFACE = re.compile(r"(?:[A-Z]*(?:CP[SE]G?|C2D|M3D|R3D)|STRI|D?S)(\d)")
_SOLIDS = {4: "tetrahedron", 10: "tetrahedron", 5: "pyramid", 6: "wedge", 15: "wedge"}
# These make or move nodes and elements that the deck does not list.
_GENERATORS = (
    *("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "adjust", "imperfection", "import"),
    *("parametershapevariation", "symmetricmodelgeneration"),
)
# Gmsh names the *ELEMENT lines after its own entities, which are not the user's tissues.
_GMSH_ENTITY = re.compile(r"(VOLUME|SURFACE)\d+")

Sets = dict[str, Ints]


def read_abaqus(path: Path) -> RawMesh:
    cards = list(_body_cards(read_cards(path)))
    if not any(card.keyword == "node" for card in cards):
        raise bad_input(path, "there is no *NODE line, which an Abaqus mesh has")
    numbers, points = placed_nodes(cards)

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


def _body_cards(cards: list[Card]) -> Iterator[Card]:
    """The cards of the one meshed part, without the points and connectors of the assembly."""
    in_assembly, part, body, instances = False, "", None, 0
    for card in cards:
        if card.keyword in _GENERATORS:
            raise card.data.error(
                f"*{card.keyword.upper()} is not supported. Write the deck with all its nodes and "
                "elements listed, as Abaqus/CAE does"
            )
        if card.keyword in ("assembly", "endinstance", "instance", "endassembly"):
            in_assembly = card.keyword in ("assembly", "endinstance")
        if card.keyword in ("part", "instance"):
            part = (
                card.name("name" if card.keyword == "part" else "part")
                or f"line {card.data.first_line}"
            )
        if card.keyword == "element" and in_assembly and _SOLID.match(card.name("type")):
            raise card.data.error(
                "the assembly has solid elements of its own; put them in the part"
            )
        if card.keyword in ("node", "element") and in_assembly:
            continue
        if card.keyword == "elset" and in_assembly:  # Its name may also be in use in the part.
            card.parameters["elset"] = f"assembly.{card.name('elset')}"
        if card.keyword == "node":
            if body not in (None, part):
                raise card.data.error("a second part has nodes of its own; merge the parts")
            body = part
        if card.keyword == "instance":
            if not _is_meshed(cards, part):
                continue
            if (instances := instances + 1) > 1:
                raise card.data.error(
                    "a second instance has nodes; merge the instances into one part"
                )
        yield card


def _is_meshed(cards: list[Card], part: str) -> bool:
    """Whether nodes are listed in the part, or in an instance of it."""
    inside = False
    for card in cards:
        if card.keyword in ("part", "instance", "endpart", "endinstance"):
            inside = card.name("name" if card.keyword == "part" else "part") == part
        if inside and card.keyword == "node":
            return True
    return False


def _elements(card: Card) -> tuple[Ints, Block]:
    """The elements' numbers, and their block. Beams, springs and the like give an empty one."""
    text, kind = card.data, card.name("type")
    if re.match("[A-Z]*CG?AX", kind):
        raise text.error(f"{kind} is axisymmetric, so the body is not flat. Mesh it in 3D")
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


def _tissue_sets(cards: list[Card], elements: dict[Card, Ints]) -> Sets:
    """The sets that have a section, or else those of *ELSET lines, or else of *ELEMENT lines.

    A set of the whole body does not hide the tissues that other sets tell apart.
    """
    sets: Sets = {}
    for card in cards:
        if (name := card.name("elset")) and (card in elements or card.keyword == "elset"):
            members = elements[card] if card in elements else _set_members(card, sets)
            sets[name] = np.append(sets.get(name, members[:0]), members)
    body = np.concatenate([np.empty(0, dtype=int), *elements.values()])

    def is_whole(*names: str) -> bool:
        return bool(np.isin(body, np.concatenate([body[:0], *(sets[n] for n in names)])).all())

    def named_by(keyword: str) -> list[str]:
        # CAE's own sets, such as those behind a surface, are marked internal.
        chosen = [c for c in cards if c.keyword == keyword and "internal" not in c.parameters]
        names = dict.fromkeys(name for card in chosen if (name := card.name("elset")) in sets)
        return [name for name in names if np.isin(sets[name], body).any()]

    sections, listed, inline = map(named_by, ("solidsection", "elset", "element"))
    # iso2mesh gathers its tissues in one set, and its surfaces, with a stray tissue, in another.
    gathering = [
        card.name("elset")
        for card in cards
        if card.keyword == "elset" and re.match(r'\s*"?[A-Za-z][^.]*$', card.data.text)
    ]
    if any(map(is_whole, gathering)) and len(inline) > 1:
        listed = [name for name in listed if name not in gathering]
    names = sections or listed or inline
    others = [] if any(map(_GMSH_ENTITY.fullmatch, inline)) else inline
    for candidates in (names, listed, others):
        parts = [name for name in candidates if not is_whole(name)]
        if parts and is_whole(*parts):
            return {name: sets[name] for name in parts}
        if not all(map(is_whole, names)):
            break
    return {name: sets[name] for name in names}


def _set_members(card: Card, sets: dict[str, Ints]) -> Ints:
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
