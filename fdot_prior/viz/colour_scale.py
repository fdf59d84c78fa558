"""The one scale of yield that slices, scenes and series share. Brighter is always higher."""

from dataclasses import dataclass, replace

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Colormap, ListedColormap, Normalize, to_hex

from fdot_prior.analysis.peaks import FAINTEST
from fdot_prior.analysis.result import Result
from fdot_prior.analysis.specks import without_specks
from fdot_prior.analysis.summary import Summary
from fdot_prior.analysis.words import FLUORESCENCE, Words, image_label, words_of
from fdot_prior.arrays import Floats
from fdot_prior.case.figures import FigureSettings
from fdot_prior.viz.style import YIELD_COLOURS

_SHELLS = (0.75, 0.5, 0.25)
# Over a scan: the opacity at these shares of the scale.
_FADE = {0.04: 0.0, 0.16: 0.75, 1.0: 0.95}


def figure_settings(summary: Summary) -> FigureSettings:
    return FigureSettings.model_validate(summary.get("settings", {}).get("figures") or {})


@dataclass(frozen=True)
class ColourScale:
    """From `low` to `high`, in the unit of `words`.

    Attributes:
        levels: Of the surfaces in a 3D view, highest first. A uniform image has none.
        yield_per_micromolar: Adds a scale of concentration to the colour bar.
        extend: The ends of the bar beyond which there are values.
    """

    low: float
    high: float
    levels: tuple[float, ...] = ()
    yield_per_micromolar: float | None = None
    label: str = FLUORESCENCE.label(FLUORESCENCE.kind)
    extend: str = "neither"
    words: Words = FLUORESCENCE

    @classmethod
    def of(cls, result: Result) -> "ColourScale":
        """The user's range, or else one that holds the image without its specks."""
        image, summary = result.finest, result.summary
        if fixed := figure_settings(summary).range:
            low, high = base, peak = fixed
        else:
            values = image.values
            if summary.get("specks", True):
                values = without_specks(image.mesh, values)
            values = values[image.mesh.vertices]
            low, high = colour_limits(values, image.truth)
            base, peak = float(np.median(result.values[result.mesh.vertices])), float(values.max())
        shells = _SHELLS if peak - base > 1e-6 * abs(peak) else ()
        levels = tuple(float(base + share * (peak - base)) for share in shells)
        calibration = summary.get("calibration")
        scale = cls(
            low,
            high,
            levels,
            calibration["factor"] if calibration else None,
            image_label(summary),
            words=words_of(summary),
        )
        return scale.showing(image.values[image.mesh.vertices])

    def showing(self, values: Floats) -> "ColourScale":
        """The bar ends in an arrow where these values go beyond it."""
        slack = 1e-3 * (self.high - self.low)
        below, above = values.min() < self.low - slack, values.max() > self.high + slack
        return replace(self, extend=["neither", "min", "max", "both"][int(below + 2 * above)])

    def of_excess(self, result: Result) -> "ColourScale":
        """For the yield less its baseline. What is too faint to be listed stays dark."""
        image = result.finest
        assert image.baseline is not None
        excess = (image.values - image.baseline)[image.mesh.vertices]
        high = float(np.clip(excess.max(), FAINTEST / _SHELLS[-1] * self.high, self.high))
        levels = tuple(share * high for share in _SHELLS)
        scale = replace(self, low=0.0, high=high, levels=levels, label=self.words.label("excess"))
        return scale.showing(excess.clip(min=0))

    def colour(self, value: float) -> str:
        return to_hex(colormaps[YIELD_COLOURS](Normalize(self.low, self.high)(value)))

    def colours(self, over_scan: bool = False) -> Colormap:
        if not over_scan:
            return colormaps[YIELD_COLOURS]
        shares = np.linspace(0, 1, 256)
        table = colormaps[YIELD_COLOURS](shares)
        table[:, 3] = np.interp(shares, list(_FADE), list(_FADE.values()))
        return ListedColormap(table)

    def fill_bar(self, bar: Axes, over_scan: bool) -> None:
        colours = ScalarMappable(Normalize(self.low, self.high), self.colours(over_scan))
        Colorbar(bar, colours, label=self.label, extend=self.extend, format="{x:zg}")  # type: ignore[arg-type]
        bar.locator_params(axis="y", nbins=8, steps=[1, 2, 5, 10])
        bar.set_facecolor("0.5" if over_scan else "white")
        if factor := self.yield_per_micromolar:
            both_ways = (lambda h: np.divide(h, factor), lambda c: np.multiply(c, factor))
            bar.secondary_yaxis("left", functions=both_ways).set_ylabel("Concentration (µM)")


def colour_limits(*fields: Floats | None) -> tuple[float, float]:
    """One range that holds zero and all of these fields."""
    values = np.concatenate([[0.0], *(field for field in fields if field is not None)])
    low, high = float(values.min()), float(values.max())
    return (low, high) if high > low else (0.0, 1.0)
