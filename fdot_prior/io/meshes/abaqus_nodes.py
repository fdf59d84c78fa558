"""Where the nodes of an Abaqus deck lie: *NODE, SYSTEM=, *SYSTEM and a moved *INSTANCE."""

import re

import numpy as np

from fdot_prior.arrays import Floats, Ints
from fdot_prior.errors import bad_input
from fdot_prior.findings import report
from fdot_prior.io.meshes.abaqus_cards import Card
from fdot_prior.io.meshes.number_blocks import Passage

_BLANK_FIELD = re.compile(r",[ \t]*(?=,[ \t,]*[-+.\d])")
_GLOBAL: tuple[Floats, Floats] = np.zeros(3), np.eye(3)


def placed_nodes(cards: list[Card]) -> tuple[Ints, Floats]:
    """The nodes' numbers, and their coordinates in the assembly. `cards` hold one instance."""
    numbers, parts = [], []
    origin, axes = _GLOBAL
    for card in cards:
        if card.keyword == "system":
            origin, axes = _local_system(card.data)
        elif card.keyword in ("part", "instance"):
            origin, axes = _GLOBAL
        elif card.keyword == "node" and card.data.text.strip():
            text = _with_zeros(card.data)
            rows = text.rows()
            if rows.shape[1] < 3:
                raise text.error("each line below *NODE needs a number and 2 or 3 coordinates")
            numbers.append(text.whole(rows[:, 0], "node numbers"))
            points = _rectangular(card, np.pad(rows[:, 1:4], ((0, 0), (0, 1)))[:, :3])
            is_global = not origin.any() and np.array_equal(axes, np.eye(3))
            parts.append(points if is_global else origin + points @ axes)
    if not parts:
        raise bad_input(cards[0].data.path, "there is no line of numbers below *NODE")
    points = np.vstack(parts)
    for card in cards:
        if card.keyword == "instance":
            points = _moved(card.data, points)
    return np.concatenate(numbers), points


def _with_zeros(text: Passage) -> Passage:
    """A field that is left blank means zero."""
    return text.with_text(_BLANK_FIELD.sub(",0", text.text))


def _lines(text: Passage, widths: tuple[int, int], keyword: str) -> list[Floats]:
    """Up to two lines of numbers, each filled up with zeros to its width."""
    lines = [line.strip() for line in _with_zeros(text).text.split("\n") if line.strip()]
    lines = ["0" + line if line.startswith(",") else line for line in lines]
    rows = [text.with_text(line).numbers() for line in lines]
    fit = all(len(row) <= width for row, width in zip(rows, widths, strict=False))
    if len(rows) > 2 or not fit or not all(np.isfinite(row).all() for row in rows):
        cause = f"*{keyword} takes a line of {widths[0]} numbers, and one of {widths[1]}"
        raise text.error(cause)
    return [np.pad(row, (0, width - len(row))) for row, width in zip(rows, widths, strict=False)]


def _rectangular(card: Card, points: Floats) -> Floats:
    system = card.name("system")
    if system in ("", "R"):
        return points
    if system != "C":
        cause = f"*NODE with SYSTEM={system} is not supported. Give x, y and z, or use SYSTEM=C"
        raise card.data.error(cause)
    radius, degrees, z = points.T
    with np.errstate(invalid="ignore"):
        angle = np.radians(degrees)
        return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z])


def _local_system(text: Passage) -> tuple[Floats, Floats]:
    """The origin and the axes as rows, from the origin, a point on x, and one towards y."""
    lines = _lines(text, (6, 3), "SYSTEM")
    if not lines:
        return _GLOBAL
    origin, x = lines[0][:3], lines[0][3:] - lines[0][:3]
    if len(lines) == 1 and (len(_with_zeros(text).numbers()) <= 3 or not lines[0].any()):
        return origin, np.eye(3)
    z = np.cross(x, lines[1] - origin) if len(lines) == 2 else np.array([0.0, 0.0, 1.0])
    y = np.cross(z, x)
    if not y.any():
        raise text.error("the points of *SYSTEM lie on one line, and so give no axes")
    axes = np.array([np.cross(y, z), y, z])
    return origin, axes / np.linalg.norm(axes, axis=1, keepdims=True)


def _moved(text: Passage, points: Floats) -> Floats:
    """The data are a shift, and then two points on an axis with an angle about it."""
    shift, turn = [*_lines(text, (3, 7), "INSTANCE"), np.zeros(7), np.zeros(7)][:2]
    if not (shift.any() or turn[6]):
        return points
    points = points + shift
    if turn[6]:
        from scipy.spatial.transform import Rotation

        axis = turn[3:6] - turn[:3]
        if not axis.any():
            raise text.error("the axis of *INSTANCE needs two different points")
        rotation = Rotation.from_rotvec(turn[6] * axis / np.linalg.norm(axis), degrees=True)
        points = (points - turn[:3]) @ rotation.as_matrix().T + turn[:3]
    message = "the assembly moves the part. Give the optodes in the assembly's coordinates"
    report("mesh-moved", "note", f"{text.path}: {message}")
    return points
