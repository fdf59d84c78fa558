"""The one scale of yield that slices, scenes and series share. Brighter is always higher."""

from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, ListedColormap, Normalize, to_hex
from matplotlib.figure import Figure
from numpy.typing import NDArray

from fdot_prior.analysis.result import Result
from fdot_prior.analysis.specks import without_specks
from fdot_prior.analysis.summary import Summary
from fdot_prior.arrays import Floats
from fdot_prior.case.figures import FigureSettings
from fdot_prior.viz.style import YIELD_COLOURS, YIELD_LABEL

_SHELLS = (0.75, 0.5, 0.25)
# Over a scan: the opacity at these shares of the scale.
_FADE = {0.04: 0.0, 0.16: 0.75, 1.0: 0.95}


def figure_settings(summary: Summary) -> FigureSettings:
    return FigureSettings.model_validate(summary.get("settings", {}).get("figures") or {})


@dataclass(frozen=True)
class ColourScale:
    """From `low` to `high`, in 1/mm.

    Attributes:
        levels: Of the surfaces in a 3D view, highest first. A uniform image has none.
        yield_per_micromolar: Adds a scale of concentration to the colour bar.
    """

    low: float
    high: float
    levels: tuple[float, ...] = ()
    yield_per_micromolar: float | None = None

    @classmethod
    def of(cls, result: Result) -> "ColourScale":
        """The user's range, or else one that holds the image without its specks."""
        image, summary = result.finest, result.summary
        if fixed := figure_settings(summary).range:
            low, high = base, peak = fixed
        else:
            values = without_specks(image.mesh, image.values)[image.mesh.vertices]
            low, high = colour_limits(values, image.truth)
            base, peak = float(np.median(result.values[result.mesh.vertices])), float(values.max())
        shells = _SHELLS if peak - base > 1e-6 * abs(peak) else ()
        levels = tuple(float(base + share * (peak - base)) for share in shells)
        calibration = summary.get("calibration")
        return cls(low, high, levels, calibration["factor"] if calibration else None)

    def colour(self, value: float) -> str:
        return to_hex(colormaps[YIELD_COLOURS](Normalize(self.low, self.high)(value)))

    def colours(self, over_scan: bool = False) -> Colormap:
        if not over_scan:
            return colormaps[YIELD_COLOURS]
        shares = np.linspace(0, 1, 256)
        table = colormaps[YIELD_COLOURS](shares)
        table[:, 3] = np.interp(shares, list(_FADE), list(_FADE.values()))
        return ListedColormap(table)

    def add_bar(
        self, figure: Figure, axes: NDArray[np.object_], shown: Floats, over_scan: bool
    ) -> None:
        """The bar ends in an arrow where the values `shown` go beyond it."""
        slack = 1e-3 * (self.high - self.low)
        below, above = shown.min() < self.low - slack, shown.max() > self.high + slack
        bar: Axes = figure.colorbar(
            ScalarMappable(Normalize(self.low, self.high), self.colours(over_scan)),
            ax=axes,
            label=YIELD_LABEL,
            extend=["neither", "min", "max", "both"][int(below + 2 * above)],
            aspect=20 * min(len(axes), 2),
            shrink=min(2 / len(axes), 1),
            pad=0.02,
        ).ax
        bar.set_facecolor("0.5" if over_scan else "white")
        if factor := self.yield_per_micromolar:
            both_ways = (lambda h: np.divide(h, factor), lambda c: np.multiply(c, factor))
            bar.secondary_yaxis("left", functions=both_ways).set_ylabel("Concentration (µM)")


def colour_limits(*fields: Floats | None) -> tuple[float, float]:
    """One range that holds zero and all of these fields."""
    values = np.concatenate([[0.0], *(field for field in fields if field is not None)])
    low, high = float(values.min()), float(values.max())
    return (low, high) if high > low else (0.0, 1.0)
