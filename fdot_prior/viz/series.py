"""The pictures and the report of a time series: curves, and frames on one colour scale."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fdot_prior.analysis.result import Result
from fdot_prior.analysis.series import Series
from fdot_prior.case.figures import Plane
from fdot_prior.mesh.volume import Volume
from fdot_prior.viz.colour_scale import ColourScale, colour_limits, figure_settings
from fdot_prior.viz.curves import draw_curves
from fdot_prior.viz.plane import draw_plane, plane_legend
from fdot_prior.viz.report import write_series_report
from fdot_prior.viz.section import in_plane_axes
from fdot_prior.viz.slices import choose_planes
from fdot_prior.viz.style import draw_in_formats, plane_name, saved_figure

_MOST_FRAMES, _COLUMNS, _PANEL_INCHES = 12, 6, 1.7


def draw_series(
    series: Series, frames: Sequence[Result], folder: Path, scan: Volume | None = None
) -> list[str]:
    """Write into an existing folder, and return the names. One frame is held at a time."""
    brightest = frames[int(np.argmax(series["amount"]))]
    settings, dim = figure_settings(brightest.summary), brightest.mesh.dim
    low, high = settings.range or colour_limits(np.array(series["limits"]))
    scale = replace(ColourScale.of(brightest), low=low, high=high)
    planes = choose_planes(brightest, [found["center"] for found in series["inclusions"]])
    drawings = {
        "curves": lambda path: draw_curves(series, dim, path),
        "frames": lambda path: _draw_frames(series, frames, planes, scale, scan, path),
    }
    names = draw_in_formats(drawings, folder, settings.suffixes)
    summaries = [frame.summary for frame in frames]
    write_series_report(series, summaries, dim, len(shown_frames(series)), folder, names)
    return [*names, "report.html"]


def shown_frames(series: Series) -> list[int]:
    """Frames at even steps. The one with the most dye takes the place of its nearest."""
    count, brightest = len(series["frames"]), int(np.argmax(series["amount"]))
    shown = np.linspace(0, count - 1, min(count, _MOST_FRAMES)).round().astype(int)
    if brightest not in shown:
        shown[1 + np.abs(shown[1:-1] - brightest).argmin()] = brightest
    return shown.tolist()


def _draw_frames(
    series: Series,
    frames: Sequence[Result],
    planes: list[Plane],
    scale: ColourScale,
    scan: Volume | None,
    path: Path,
) -> None:
    """Frames run from left to right, with a row for each plane."""
    shown, mesh = shown_frames(series), frames[0].mesh
    blocks = -(-len(shown) // _COLUMNS)
    columns = -(-len(shown) // blocks)
    extent = np.ptp(mesh.points[mesh.vertices], axis=0)
    widths, heights = extent[[in_plane_axes(axis) for axis, _ in planes]].T
    shapes = np.tile(heights / widths, blocks)
    inches = _PANEL_INCHES / max(shapes.max() / 2, 1)
    size = columns * (inches + 0.2) + 2, (inches * shapes + 0.65).sum() + 0.5
    with saved_figure(path, *size) as figure:
        axes = figure.subplots(len(shapes), columns, squeeze=False, height_ratios=list(shapes))
        by_frame = (
            axes.reshape(blocks, len(planes), columns).swapaxes(1, 2).reshape(-1, len(planes))
        )
        extremes = []
        for place, (number, column) in enumerate(zip(shown, by_frame, strict=False)):
            image = frames[number].finest
            extremes += [image.values.min(), image.values.max()]
            for ax, plane in zip(column, planes, strict=True):
                draw_plane(ax, image.mesh, image.values, plane, scale, image.sensitivity, scan)
                if place % columns:
                    ax.set(ylabel="", yticklabels=[])
                elif mesh.dim == 3:
                    ax.set_ylabel(f"{plane_name(*plane)}\n{ax.get_ylabel()}")
            column[0].set_title(_frame_name(series, number))
        for ax in by_frame[len(shown) :].flat:
            ax.set_axis_off()
        scale.add_bar(figure, axes, np.array(extremes), scan is not None)
        if entries := plane_legend(image.mesh, image.sensitivity):
            figure.legend(handles=entries, loc="outside lower center", ncols=len(entries))


def _frame_name(series: Series, number: int) -> str:
    times, verdict = series["times"], series["verdicts"][number]
    name = f"Frame {number + 1}" + (f", {times[number]:g} s" if times else "")
    return name if verdict in ("good", None) else f"{name}\n({verdict})"
