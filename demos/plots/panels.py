"""Small figures of lettered panels."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from string import ascii_lowercase

from matplotlib import style
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

BLUE, RED, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#555555"
OUTER = "Outer step"


@contextmanager
def small_figure(path: Path, width: float, height: float, pixels: int = 1200) -> Iterator[Figure]:
    """A figure of this size in inches. On leaving it is saved with a palette, as a small file."""
    with style.context(Path(__file__).with_name("paper.mplstyle"), after_reset=True):
        figure = Figure(figsize=(width, height), layout="compressed")
        yield figure
        figure.savefig(path)
    with Image.open(path) as image:
        small = image.convert("RGB")
    small.thumbnail((pixels, pixels), Image.Resampling.BOX)
    small.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1).save(path, optimize=True)


@contextmanager
def panels(path: Path, rows: int, columns: int) -> Iterator[list]:
    """The axes, row by row. On leaving, their titles get letters and the figure is saved."""
    with small_figure(path, 9, 3 * rows) as figure:
        axes = list(figure.subplots(rows, columns).flat)
        yield axes
        for letter, ax in zip(ascii_lowercase, axes, strict=False):
            ax.set_title(f"({letter}) {ax.get_title()}")


def over_steps(ax, values, **line) -> None:
    ax.plot(range(1, len(values) + 1), values, marker="o", markersize=2.5, **line)
    ax.set_xlabel(OUTER)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
