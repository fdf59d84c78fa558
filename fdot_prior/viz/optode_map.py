"""Optodes laid flat and numbered, so that each id can be read off."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from scipy.spatial import KDTree

from fdot_prior.arrays import Floats
from fdot_prior.light.optodes import Optodes
from fdot_prior.viz.section import in_plane_axes
from fdot_prior.viz.style import plain_text

_FONT_POINTS, _LONGEST_ID = 7.5, 8
_SIDES = np.array([(0, 1), (1, 0), (-1, 0), (0, -1)])
# An unrolled surface is harder to read than a plain view, so it must part the optodes far better.
_PLAIN_VIEW_BONUS = 2.0


@dataclass(frozen=True, eq=False)
class FlatMap:
    """`places` are (optodes, 2): as seen along `axis`, or unrolled about it to degrees and mm."""

    places: Floats
    axis: int
    unrolled: bool


def lay_flat(positions: Floats, middle: Floats) -> FlatMap:
    """The view, or the unrolling about a line through `middle`, that best keeps optodes apart."""
    choices = []
    for axis in (2, 1, 0):
        across, up = (positions - middle)[:, in_plane_axes(axis)].T
        # The seam is just short of 0°, where the first optode of a ring often lies.
        angles = (np.degrees(np.arctan2(up, across)) + 5) % 360 - 5
        arcs = np.radians(angles) * np.hypot(across, up).min()
        seen, along = positions[:, in_plane_axes(axis)], positions[:, axis]
        choices += [
            (_PLAIN_VIEW_BONUS * _room(seen), FlatMap(seen, axis, False)),
            (_room(np.c_[arcs, along]), FlatMap(np.c_[angles, along], axis, True)),
        ]
    return max(choices, key=lambda choice: round(choice[0], 6))[1]


def _room(places: Floats) -> float:
    """The distance to the nearest neighbour, as a mean that the closest pairs rule."""
    gaps = KDTree(places).query(places, k=2)[0][:, 1]
    return float(np.mean(np.sqrt(gaps)) ** 2)


def number_optodes(ax: Axes, groups: list[tuple[Optodes, Floats, str]], outward: bool) -> int:
    """Write ids beside (optodes, their places, colour), in axes that are already laid out.

    An id that would cover another is left out. Returns how many are.
    With `outward`, ids keep away from the middle, where the body is drawn.
    """
    to_points = 72 / ax.figure.dpi
    middle = ax.transAxes.transform((0.5, 0.5)) * to_points
    taken, left_out = np.empty((0, 4)), 0
    for optodes, places, colour in groups:
        for name, place in zip(optodes.ids, places, strict=True):
            text = name if len(name) <= _LONGEST_ID else f"…{name[1 - _LONGEST_ID :]}"
            half = _FONT_POINTS * np.array([0.33 * len(text) + 0.1, 0.5])
            spot = ax.transData.transform(place) * to_points
            away = spot - middle if outward else (0, 1)
            for side in _SIDES[np.argsort(-_SIDES @ away, kind="stable")]:
                offset = side * (half + 4)
                if not (abs(taken[:, :2] - spot - offset) < taken[:, 2:] + half).all(axis=1).any():
                    taken = np.vstack([taken, [*spot + offset, *half]])
                    label = ax.annotate(plain_text(text), place, offset, "data", "offset points")
                    label.set(c=colour, size=_FONT_POINTS, ha="center", va="center_baseline")
                    label.set_in_layout(False)
                    break
            else:
                left_out += 1
    return left_out
