"""The look that all pictures share."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from fdot_prior.arrays import Ints

if TYPE_CHECKING:
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# A file, in the format that its suffix names, or a function that is handed the figure.
type Target = str | PathLike[str] | Callable[["Figure"], object]
type Drawing = Callable[[Target], None]

YIELD_COLOURS = "inferno"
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
    "figure.constrained_layout.h_pad": 0.07,
    "figure.constrained_layout.w_pad": 0.07,
    "hatch.linewidth": 0.4,
    "legend.frameon": False,
    # Text stays text, which journals ask for and editors can change.
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "savefig.dpi": 200,
}
# Where they are installed, these have the letters that Matplotlib's own font lacks.
_OTHER_SCRIPTS = (
    *("Noto Sans CJK JP", "WenQuanYi Micro Hei", "Droid Sans Fallback", "Arial Unicode MS"),
    *("Noto Sans Devanagari", "Noto Sans Bengali", "Noto Sans Tamil", "Noto Sans Thai"),
)


@contextmanager
def saved_figure(
    target: Target, width: float, height: float, layout: Literal["compressed"] | None = "compressed"
) -> Iterator["Figure"]:
    """A figure of this size in inches, saved on leaving. It needs no screen and no pyplot.

    Only with the "compressed" layout are its margins trimmed, which takes one more drawing.
    """
    with house_style():
        figure = _figure_class()(figsize=(width, height), layout=layout)
        yield figure
        if callable(target):
            figure.draw_without_rendering()  # Ticks take their style when they are first drawn.
            target(figure)
        else:
            figure.savefig(target, bbox_inches=layout and "tight")


@contextmanager
def house_style() -> Iterator[None]:
    """A letter that no font has is drawn as a box, with no warning. Tables have the name."""
    from matplotlib import style

    with (
        style.context({**_STYLE, "font.family": _fonts()}, after_reset=True),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        yield


@cache
def _figure_class() -> type["Figure"]:
    from matplotlib.figure import Figure

    class ShownFigure(Figure):
        """It shows itself in a notebook, also where pyplot has not been imported."""

        def _repr_png_(self) -> bytes:
            with house_style(), BytesIO() as file:
                self.savefig(file, format="png", dpi=110)
                return file.getvalue()

    return ShownFigure


@cache
def _fonts() -> list[str]:
    from matplotlib.font_manager import fontManager

    installed = {font.name for font in fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _OTHER_SCRIPTS if name in installed)]


def draw_in_formats(
    drawings: Mapping[str, Drawing], folder: Path, suffixes: Sequence[str]
) -> list[str]:
    """Write each drawing under its name and each suffix, and return the files' names."""
    files = {f"{name}.{suffix}": draw for name, draw in drawings.items() for suffix in suffixes}
    for file, draw in files.items():
        draw(folder / file)
    return list(files)


def draw_unclaimed(charts: Mapping[str, Drawing], folder: Path, suffixes: Sequence[str]) -> None:
    """The process that makes a file with a chart's bare name draws that chart."""
    for name, draw in charts.items():
        with suppress(FileExistsError):
            (folder / name).touch(exist_ok=False)
            draw_in_formats({name: draw}, folder, suffixes)


def label_decades(*axes: "Axis") -> None:
    """Plain numbers on logarithmic axes, since the first formula takes long to typeset."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

    for axis in axes:
        low, high = axis.get_view_interval()
        if axis.get_scale() == "log" and low > 0:
            steps = (1,) if high > 100 * low else (1, 2, 5) if high > 5 * low else range(1, 10)
            axis.set_major_locator(LogLocator(subs=steps, numticks=7))
            axis.set_major_formatter(FuncFormatter(lambda tick, _: _decade(tick)))
            axis.set_minor_locator(NullLocator())


def _decade(tick: float) -> str:
    if 1e-3 <= tick < 1e4:
        return f"{tick:g}"
    digit, power = f"{tick:.0e}".split("e")
    raised = str(int(power)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return f"{digit}\N{MULTIPLICATION SIGN}" * (digit != "1") + f"10{raised}"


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
