"""The look that all pictures share."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from fdot_prior.arrays import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.figure import Figure

YIELD_COLOURS = "inferno"
YIELD_LABEL = "Fluorescence yield (1/mm)"
BLUE, RED, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#555555"
SOURCE_COLOUR, DETECTOR_COLOUR, CAMERA_COLOUR = RED, BLUE, GREEN
_TISSUE_COLOURS = (
    *("#e3d5c3", "#8dd3c7", "#bc80bd", "#fdb462", "#b3de69", "#80b1d3"),
    *("#fb8072", "#ffed6f", "#bebada", "#fccde5", "#a6761d", "#999999"),
)
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.use_mathtext": True,
    "figure.constrained_layout.h_pad": 0.07,
    "figure.constrained_layout.w_pad": 0.07,
    "hatch.linewidth": 0.4,
    "legend.frameon": False,
    "savefig.dpi": 200,
    "savefig.bbox": "tight",
}


@contextmanager
def saved_figure(path: str | PathLike[str], width: float, height: float) -> Iterator["Figure"]:
    """A figure of this size in inches, saved on leaving. It needs no screen and no pyplot."""
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(_STYLE, after_reset=True):
        figure = Figure(figsize=(width, height), layout="compressed")
        yield figure
        figure.savefig(path)


def colour_limits(*fields: Floats | None) -> tuple[float, float]:
    """One scale that holds zero and all of these fields."""
    values = np.concatenate([[0.0], *(field for field in fields if field is not None)])
    low, high = float(values.min()), float(values.max())
    return (low, high) if high > low else (0.0, 1.0)


def tissue_colours(labels: Ints) -> dict[int, str]:
    """A colour for each distinct label, in rising order."""
    return {
        label: _TISSUE_COLOURS[k % len(_TISSUE_COLOURS)]
        for k, label in enumerate(np.unique(labels).tolist())
    }


def spread_evenly(images: Ints) -> Ints:
    """The few of these image numbers that a picture has room for."""
    # From first to last: equal steps round a ring would show one kind of view, again and again.
    return images[np.linspace(0, len(images) - 1, min(len(images), 4)).round().astype(int)]


def plane_name(axis: int, position: float) -> str:
    return f"{'xyz'[axis]} = {position:z.1f} mm".replace("-", "\N{MINUS SIGN}")
