"""Small figures of lettered panels."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from string import ascii_lowercase

from matplotlib.ticker import MaxNLocator
from PIL import Image

from fdot_prior.viz.style import saved_figure

OUTER = "Outer step"


@contextmanager
def panels(path: Path, rows: int, columns: int) -> Iterator[list]:
    """The axes, row by row. On leaving, their titles get letters and the figure is saved."""
    with saved_figure(path, 9, 3 * rows) as figure:
        axes = list(figure.subplots(rows, columns).flat)
        yield axes
        for letter, ax in zip(ascii_lowercase, axes, strict=False):
            ax.set_title(f"({letter}) {ax.get_title()}")
    shrink(path)


def over_steps(ax, values, **line) -> None:
    ax.plot(range(1, len(values) + 1), values, marker="o", markersize=2.5, **line)
    ax.set_xlabel(OUTER)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))


def shrink(path: Path, pixels: int = 1200) -> None:
    """Rewrite a PNG at the width of a page and with a palette, which makes it a small file."""
    with Image.open(path) as image:
        small = image.convert("RGB")
    small.thumbnail((pixels, pixels), Image.Resampling.BOX)
    small.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1).save(path, optimize=True)
