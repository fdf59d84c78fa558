"""The look that all pictures share."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from fdot_prior.arrays import Ints

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Draws a picture into a file, in the format that its suffix names.
Drawing: TypeAlias = Callable[[Path], None]

YIELD_COLOURS = "inferno"
YIELD_LABEL = "Fluorescence yield (1/mm)"
BLUE, RED, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#555555"
SOURCE_COLOUR, DETECTOR_COLOUR, CAMERA_COLOUR = RED, BLUE, GREEN
_TISSUE_COLOURS = (
    *("#e3d5c3", "#8dd3c7", "#bc80bd", "#fdb462", "#b3de69", "#80b1d3"),
    *("#fb8072", "#ffed6f", "#bebada", "#fccde5", "#a6761d", "#999999"),
    *("#1b7f6b", "#7b3294", "#c4621a", "#5a8f1f", "#2b5f9e", "#b2182b"),
    *("#b8a000", "#6a62b0", "#e0529c", "#5c3d10", "#00b5d8", "#404040"),
)
_STYLE = {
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
    # Text stays text, which journals ask for and editors can change.
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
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


def draw_in_formats(
    drawings: Mapping[str, Drawing], folder: Path, suffixes: Sequence[str]
) -> list[str]:
    """Write each drawing under its name and each suffix, and return the files' names."""
    files = {f"{name}.{suffix}": draw for name, draw in drawings.items() for suffix in suffixes}
    for file, draw in files.items():
        draw(folder / file)
    return list(files)


def plain_text(words: str) -> str:
    """A user's words for Matplotlib or VTK, in which a dollar sign would start a formula."""
    return words.replace("$", r"\$")


def tissue_name(label: int | None, name: str | None) -> str:
    """Short enough for a legend."""
    words = " ".join((name or f"Label {label}").split())
    short = words if len(words) <= 24 else f"{words[:23]}…"
    return f"{short} ({label})" if name and label is not None else short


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
