"""fit.png: measured beside predicted readings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import FuncFormatter, MaxNLocator

from fdot_prior.analysis.result import Fit
from fdot_prior.analysis.words import BIOLUMINESCENCE, FLUORESCENCE
from fdot_prior.arrays import Floats, Ints
from fdot_prior.io.output.results import fit_images
from fdot_prior.light.optodes import Optodes
from fdot_prior.viz.style import (
    BLUE,
    GREY,
    RED,
    YIELD_COLOURS,
    Target,
    plain_text,
    saved_figure,
    spread_evenly,
)

_RESIDUAL = "Measured \N{MINUS SIGN} predicted"
_UNUSED = "0.85"


def draw_fit(
    fit: Fit, sources: Optodes, detectors: Optodes | None, path: Target, bands: Sequence[str] = ()
) -> None:
    names = [plain_text(name[:12]) for name in bands] or [""]
    count = len(sources) if fit.image_shape is None else fit.image_shape[0]
    rows, shown, unit = fit.rows(count), fit, FLUORESCENCE.reading
    if not sources.are_real:  # Bands and views differ by decades.
        highest = np.full(rows.max() + 1, np.finfo(float).tiny)
        np.maximum.at(highest, rows, np.where(fit.outlier, 0.0, np.abs(fit.measured)))
        shown = replace(
            fit, measured=fit.measured / highest[rows], predicted=fit.predicted / highest[rows]
        )
        unit = "Share of the highest exitance"
    if detectors is None:
        assert fit.image_shape is not None
        views = spread_evenly(np.unique(rows))
        titles = [f"Image {view % count + 1} {names[view // count]}" for view in views]
        tall = np.clip(2.3 * fit.image_shape[1] / fit.image_shape[2], 1.2, 3.2)
        with saved_figure(path, 2.3 * len(views) + 1.5, 3 * tall + 0.5) as figure:
            _draw_views(figure, shown, views, titles, unit)
        return
    with saved_figure(path, 9, 3.8, layout=None) as figure:
        left, right = figure.subplots(1, 2, width_ratios=(1, 1.25))
        figure.subplots_adjust(0.09, 0.14, 0.94, 0.94, wspace=0.25 + 0.15 * bool(bands))
        _draw_agreement(left, fit, (FLUORESCENCE if sources.are_real else BIOLUMINESCENCE).reading)
        ids = [plain_text(name[:12]) * sources.are_real for name in sources.ids]
        labels = [f"{band} {each}".strip() for band in names for each in ids]
        _draw_residual_matrix(right, shown, rows, labels, detectors)
        if sources.are_real:
            right.set_ylabel("Source")
        else:
            right.set_title("As a share of each band's highest", fontsize="medium")
            faint = 1e-4 * np.abs(fit.predicted).max() or 1.0
            left.set_xscale("symlog", linthresh=faint)
            left.set_yscale("symlog", linthresh=faint)
            left.set(xlim=(0, None), ylim=(-faint, None))


def _draw_agreement(ax: Axes, fit: Fit, reading: str) -> None:
    kept = ~fit.outlier
    size = np.clip(150 / np.sqrt(len(kept)), 1.5, 16)
    ends = [fit.predicted.min(initial=0.0), fit.predicted.max()]
    ax.plot(ends, ends, color=GREY, linewidth=0.8, label="Exact fit")
    ax.scatter(
        fit.predicted[kept], fit.measured[kept], size, BLUE, alpha=0.7, lw=0, label="Reading"
    )
    if fit.outlier.any():
        # An outlier may be off by any factor, so it sits on the frame instead of stretching it.
        ax.autoscale_view()
        ax.set_ylim(ax.get_ylim())
        shown = np.clip(fit.measured[~kept], *ax.get_ylim())
        label = "Outlier (clipped to scale)"
        ax.plot(fit.predicted[~kept], shown, "x", color=RED, ms=4, clip_on=False, label=label)
    ax.set(xlabel=f"Predicted {reading}", ylabel=f"Measured {reading}")
    ax.legend(loc="lower right", handletextpad=0.4)


def _draw_residual_matrix(
    ax: Axes, fit: Fit, rows: Ints, labels: Sequence[str], detectors: Optodes
) -> None:
    matrix, columns = np.full((len(labels), len(detectors)), np.nan), fit.addresses[:, 1]
    matrix[rows, columns] = np.where(fit.outlier, np.nan, fit.measured - fit.predicted)
    image = _show(ax, matrix, "RdBu_r", _symmetric_limits(matrix))
    ax.plot(columns[fit.outlier], rows[fit.outlier], "x", color="black", ms=3, mew=0.7)
    ax.set(xlabel="Detector", aspect="auto")
    for axis, names in (
        (ax.xaxis, [plain_text(n[:12]) for n in detectors.ids]),
        (ax.yaxis, labels),
    ):
        axis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
        axis.set_major_formatter(_formatter(names))
    if max(map(len, detectors.ids)) > 4:
        ax.tick_params("x", labelrotation=90)
        ax.figure.subplots_adjust(bottom=0.3, wspace=0.4)
    ax.figure.colorbar(image, ax=ax, label=f"{_RESIDUAL} (grey: not used)")


def _formatter(labels: Sequence[str]) -> FuncFormatter:
    names = dict(enumerate(labels))
    return FuncFormatter(lambda tick, _: names.get(tick, ""))


def _draw_views(figure: Figure, fit: Fit, views: Ints, titles: Sequence[str], unit: str) -> None:
    measured = fit_images(fit, np.where(fit.outlier, np.nan, fit.measured))[views]
    predicted = fit_images(fit, fit.predicted)[views]
    residual = measured - predicted
    shared = (0.0, _symmetric_limits(np.array([measured, predicted]))[1])
    rows = (
        ("Measured", measured, YIELD_COLOURS, shared, unit),
        ("Predicted", predicted, YIELD_COLOURS, shared, unit),
        ("Residual", residual, "RdBu_r", _symmetric_limits(residual), _RESIDUAL),
    )
    axes = figure.subplots(3, len(views), squeeze=False, subplot_kw={"xticks": [], "yticks": []})
    for row, (name, images, colours, limits, label) in zip(axes, rows, strict=True):
        for ax, pixels in zip(row, images, strict=True):
            image = _show(ax, pixels, colours, limits)
        row[0].set_ylabel(name, fontsize="large")
        figure.colorbar(image, ax=row, label=label, pad=0.02)
    for ax, title in zip(axes[0], titles, strict=True):
        ax.set_title(title.strip())
    figure.supxlabel("Grey pixels are not used.", fontsize="medium")


def _show(ax: Axes, pixels: Floats, colours: str, limits: tuple[float, float]) -> AxesImage:
    ax.set_facecolor(_UNUSED)
    ax.spines[:].set_visible(True)
    return ax.imshow(pixels, cmap=colours, clim=limits, interpolation="nearest")


def _symmetric_limits(values: Floats) -> tuple[float, float]:
    """Limits that a few extreme values do not stretch."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    reach = float(np.quantile(sizes, 0.995)) if len(sizes) else 1.0
    return -reach, reach
