"""The pictures and the report of a study: regions by group and day, and the animals."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, get_args

import numpy as np

from fdot_prior.analysis.result import Result
from fdot_prior.analysis.rows import Row, region_rows, tissue_rows
from fdot_prior.analysis.study import Label, Study, StudyRow
from fdot_prior.analysis.words import Words, image_label, words_of
from fdot_prior.arrays import Floats
from fdot_prior.case.figures import Format
from fdot_prior.mesh.sampling import rasterise
from fdot_prior.viz.section import in_plane_axes
from fdot_prior.viz.style import (
    BLUE,
    GREEN,
    GREY,
    RED,
    YIELD_COLOURS,
    Drawing,
    draw_in_formats,
    plain_text,
    saved_figure,
    tissue_name,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CHARTS, _PANELS_PER_PAGE, _PANELS_ACROSS, _PROJECTION_PIXELS = 24, 48, 6, 200
_GROUP_COLOURS = (BLUE, RED, GREEN, "#cc79a7", "#e69f00", "#56b4e9", GREY)
_GROUP_MARKERS = "os^Dv"


@dataclass(frozen=True)
class Chart:
    """One quantity of one region, in each row that has it."""

    name: str
    key: str
    axis: str
    entries: dict[StudyRow, Row]


def study_pictures(rows: int) -> list[str]:
    """The names that the pictures of so many rows can have."""
    stems = ["regions", *(f"animals-{page + 1}" for page in range(rows // _PANELS_PER_PAGE + 1))]
    return [f"{stem}.{suffix}" for stem in stems for suffix in get_args(Format)]


def draw_study(study: Study, load: Callable[[Path], Result], folder: Path) -> None:
    """Write into an existing folder. One result is held at a time."""
    from fdot_prior.viz.colour_scale import figure_settings
    from fdot_prior.viz.report import write_page

    done = [row for row in study.rows if row.summary]
    charts, names = _charts(done), []
    if done:
        assert done[0].summary is not None
        settings = figure_settings(done[0].summary)
        # A time series is shown by its last frame.
        last = _in_order(list({id(row.measurement): row for row in done}.values()))
        views = {row: _projection(load(row.folder)) for row in last if row.folder}
        # An image that is wrong must not darken all the others.
        sound = [row for row in views if row.verdict != "bad"] or last
        highest = max(float(np.nanmax(views[row][0])) for row in sound)
        limits = settings.range or (0.0, highest if highest > 0 else 1.0)
        drawings: dict[str, Drawing] = {"regions": partial(_draw_charts, charts[:_MOST_CHARTS])}
        for page, start in enumerate(range(0, len(last), _PANELS_PER_PAGE), 1):
            shown = {row: views[row] for row in last[start : start + _PANELS_PER_PAGE]}
            drawings[f"animals-{page}"] = partial(_draw_animals, shown, limits)
        names = draw_in_formats(drawings, folder, settings.suffixes)
    write_page(
        "study.html",
        folder,
        names,
        rows=list(zip(study.rows, study.measurements, strict=True)),
        counts=Counter(row.verdict for row in study.rows),
        charts=charts[:_MOST_CHARTS],
        words=words_of(done[0].summary or {} if done else {}),
        more=len(charts) > _MOST_CHARTS,
    )


def _charts(rows: Sequence[StudyRow]) -> list[Chart]:
    """Of the regions, or of the tissues if no case has any. In pmol if all are calibrated."""
    summaries = {row: row.summary for row in rows if row.summary}
    regions = any(summary.get("regions") for summary in summaries.values())
    dye = all("calibration" in summary for summary in summaries.values())
    keys = [[["mean"], ["concentration"]], [["excess", "amount"], ["excess_dye", "dye"]]]
    charts: dict[tuple[str, str], Chart] = {}
    for row, summary in summaries.items():
        dim = summary["dimension"]
        for entry in region_rows(summary) if regions else tissue_rows(summary, row.volume):
            name = str(entry["name"] or f"Label {entry['label']}")
            for key in keys[regions][dye]:
                axis = _axis(key, dim, words_of(summary))
                charts.setdefault((name, axis), Chart(name, key, axis, {})).entries[row] = entry
    return list(charts.values())


def _axis(key: str, dim: int, words: Words) -> str:
    unit = ("pmol" if dim == 3 else "pmol/mm") if key.endswith("dye") else words.amount_unit(dim)
    name = words.amount if key == "amount" else key.replace("_", " ")
    means = {"mean": words.label("mean"), "concentration": "Concentration (µM)"}
    return means.get(key, f"{name.capitalize()} ({unit})")


def _distinct[T](values: Iterable[T]) -> list[T]:
    return list(dict.fromkeys(values))


def _when(row: StudyRow) -> Label:
    day = row.measurement.label("day")
    return day if day is not None else row.frame if row.time is None else row.time


def _animal(row: StudyRow) -> tuple[Label, Label]:
    """Each group may count its animals from one."""
    animal = row.measurement.label("animal")
    return row.measurement.label("group"), row.measurement.place if animal is None else animal


def _days(rows: Iterable[StudyRow]) -> dict[Label, float]:
    """Each day's place on the axis: its number, or else its turn in the table."""
    days = _distinct(map(_when, rows))
    numbers: dict[Label, float] = {day: day for day in days if isinstance(day, int | float)}
    return numbers if len(numbers) == len(days) else {day: turn for turn, day in enumerate(days)}


def _in_order(rows: list[StudyRow]) -> list[StudyRow]:
    """By group, animal and day. Groups and animals keep the table's order."""
    animals, days = _distinct(map(_animal, rows)), _days(rows)
    groups = _distinct(group for group, _ in animals)
    animals.sort(key=lambda animal: groups.index(animal[0]))
    return sorted(rows, key=lambda row: (animals.index(_animal(row)), days[_when(row)]))


def _draw_charts(charts: Sequence[Chart], path: Path) -> None:
    from matplotlib.lines import Line2D

    rows = _distinct(row for chart in charts for row in chart.entries)
    groups, days = _distinct(row.measurement.label("group") for row in rows), _days(rows)
    styles = dict(zip(groups, zip(cycle(_GROUP_COLOURS), cycle(_GROUP_MARKERS)), strict=False))
    # Animals stand side by side within a day, with a gap between the groups.
    animals = _distinct(map(_animal, _in_order(rows)))
    turns = np.array([n + 1.5 * groups.index(group) for n, (group, _) in enumerate(animals)])
    width = 0.3 * np.diff(sorted(days.values())).min(initial=np.ptp([*days.values()]) or 1)
    shifts = dict(zip(animals, width * (turns - turns[-1] / 2) / (turns[-1] or 1), strict=True))
    across = min(len(charts), 2 if len(charts) <= 8 else 4)
    down = -(-len(charts) // across)
    with saved_figure(path, 3.5 * across, 2.5 * down + 0.5) as figure:
        for number, chart in enumerate(charts, 1):
            ax = figure.add_subplot(down, across, number)
            for animal, shift in shifts.items():
                own = [row for row in chart.entries if _animal(row) == animal]
                own.sort(key=lambda row: days[_when(row)])
                places = [days[_when(row)] + shift for row in own]
                _draw_animal(ax, chart, own, places, *styles[animal[0]])
            ax.axhline(0, color="0.8", linewidth=0.6, zorder=0)
            ax.set(title=_short(chart.name), ylabel=chart.axis, xlabel=_day_heading(rows))
            if len(days) <= 10 or not all(day == place for day, place in days.items()):
                texts = [_short(day) for day in days]
                ax.set_xticks([*days.values()], texts, rotation=90 * (len("".join(texts)) > 30))
        marks = [
            Line2D([], [], color=colour, marker=marker, label=_short(group))
            for group, (colour, marker) in styles.items()
            if group is not None
        ]
        if any(row.verdict != "good" for row in rows):
            label = "Doubtful or bad"
            marks.append(Line2D([], [], color=GREY, marker="o", mfc="white", ls="", label=label))
        if marks:
            figure.legend(handles=marks, loc="outside upper center", ncols=min(len(marks), 4))


def _draw_animal(
    ax: "Axes", chart: Chart, rows: list[StudyRow], places: list[float], colour: str, marker: str
) -> None:
    values, lows, highs = (
        np.array([chart.entries[row].get(chart.key + end) for row in rows], float)
        for end in ("", "_low", "_high")
    )
    ax.plot(places, values, color=colour, linewidth=0.8, alpha=0.6)
    ax.vlines(places, lows, highs, color=colour, linewidth=0.8)
    faces = [colour if row.verdict == "good" else "white" for row in rows]
    ax.scatter(places, values, 22, marker=marker, facecolors=faces, edgecolors=colour, zorder=3)


def _day_heading(rows: Sequence[StudyRow]) -> str:
    if heading := rows[0].measurement.roles.get("day"):
        return _short(heading[0].upper() + heading[1:])
    return "Time (s)" if any(row.time for row in rows) else "Frame" * any(r.frame for r in rows)


def _short(label: Label) -> str:
    return "" if label is None else plain_text(tissue_name(None, str(label)))


def _projection(result: Result) -> tuple[Floats, list[float], Floats]:
    """The maximum along the body's thinnest axis, long side up; its extent; the regions in it."""
    mesh, values = result.finest.mesh, result.finest.values
    lengths = np.ptp(mesh.points[mesh.vertices], axis=0)
    spacing = float(lengths.max()) / _PROJECTION_PIXELS
    volume = rasterise(mesh, values, spacing, outside=np.nan)
    # Lengths that are nearly equal keep their order, so that like animals are seen alike.
    along = 2 - int(np.argmax(lengths[::-1] <= 1.1 * lengths.min()))
    axes, image = list(in_plane_axes(along)), np.fmax.reduce(volume.voxels, axis=along)
    if lengths[axes[0]] > 1.1 * lengths[axes[1]]:
        axes.reverse()
    image = image.T if axes == sorted(axes) else image
    low = volume.affine[axes, 3] - spacing / 2
    extent = np.column_stack([low, low + spacing * np.array(image.shape[::-1])]).ravel().tolist()
    centres = np.reshape([each["center"] for each in result.summary["regions"]], (-1, 3))
    return image, extent, centres[:, axes]


def _draw_animals(
    views: dict[StudyRow, tuple[Floats, list[float], Floats]], limits: Sequence[float], path: Path
) -> None:
    from matplotlib.colors import PowerNorm
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    days = len(_distinct(row.measurement.label("day") for row in views))
    across = min(len(views), max(_PANELS_ACROSS // days * days, min(days, 8)))
    down = -(-len(views) // across)
    half = np.max([np.diff(extent)[::2] for _, extent, _ in views.values()], axis=0) / 2
    inches = min(1.5, 3 * half[0] / half[1])
    size = across * max(inches, 1.2) + 1.2, down * (inches * half[1] / half[0] + 0.6)
    norm = PowerNorm(0.5, limits[0], limits[1])
    with saved_figure(path, *size) as figure:
        axes = figure.subplots(down, across, squeeze=False)
        for ax in axes.flat:
            ax.set_axis_off()
        for ax, (row, (view, extent, centres)) in zip(axes.flat, views.items(), strict=False):
            image = ax.imshow(view, YIELD_COLOURS, norm, origin="lower", extent=extent)
            ax.scatter(*centres.T, 90, facecolors="none", edgecolors="#4fc3f7", linewidths=0.5)
            x, y = np.reshape(extent, (2, 2)).mean(axis=1)
            ax.set(xlim=(x - half[0], x + half[0]), ylim=(y - half[1], y + half[1]))
            group, animal = _animal(row)
            day = row.measurement.label("day")
            lines = [
                ", ".join(filter(None, [_short(animal), _short(group)])),
                "" if day is None else f"{_day_heading([row])} {_short(day)}",
                "" if row.verdict == "good" else f"({row.verdict})",
            ]
            colour = "black" if row.verdict == "good" else RED
            ax.set_title("\n".join(filter(None, lines)), fontsize=8, color=colour)
        first, length = axes[-1, 0], 10 ** np.floor(np.log10(1.5 * half[0]))
        place = {"bbox_to_anchor": (0.5, 0), "bbox_transform": first.transAxes, "frameon": False}
        bar = AnchoredSizeBar(first.transData, length, f"{length:g} mm", "upper center", **place)
        first.add_artist(bar)
        beyond = any(np.nanmax(view) > limits[1] for view, _, _ in views.values())
        extend, shrink = "max" if beyond else "neither", min(1.5 / down, 0.9)
        figure.colorbar(
            image,
            ax=axes,
            label=image_label(next(iter(views)).summary or {}),
            extend=extend,
            shrink=shrink,
            pad=0.02,
        )
