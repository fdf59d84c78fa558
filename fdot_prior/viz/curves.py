"""curves.png: the regions, the inclusions and the seen tissues over a time series."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fdot_prior.analysis.series import Curves, Series
from fdot_prior.analysis.words import words_of
from fdot_prior.arrays import Floats
from fdot_prior.viz.style import GREY, Target, plain_text, saved_figure, tissue_name

# More curves than colours cannot be told apart. The tables have them all.
_COLOURS = colormaps["tab10"](range(10))


def draw_curves(series: Series, dim: int, path: Target) -> None:
    if series["calibration"]:
        amount = "dye", "Dye (pmol)" if dim == 3 else "Dye (pmol/mm)"
        mean = "concentration", "Mean concentration (µM)"
        peak = "peak_concentration", "Peak concentration (µM)"
    else:
        words = words_of(series)
        amount = "amount", f"{words.amount.capitalize()} ({words.amount_unit(dim)})"
        mean, peak = ("mean", words.label("mean")), ("peak", words.label("peak"))
    unit = amount[1].partition("(")[2][:-1]
    inclusions = [
        (f"{number}: {_place(found['center'][:dim])}", found["curves"])
        for number, found in enumerate(series["inclusions"], 1)
    ]
    seen = [t for t in series["tissues"] if not all(t["curves"].get("poorly_seen", [0]))]
    tissues = [(tissue_name(t["label"], t.get("name")), t["curves"]) for t in seen]
    regions = [(tissue_name(None, each["name"]), each["curves"]) for each in series["regions"]]
    excess = "excess_dye" if series["calibration"] else "excess", f"Excess ({unit})"
    rows = [
        ("Regions", regions, (amount, excess)),
        ("Inclusions", inclusions, (amount, peak)),
        ("Tissues", tissues, (amount, mean)),
    ]
    rows = [row for row in rows if row[1]]
    with saved_figure(path, 10, 3 * len(rows)) as figure:
        axes = figure.subplots(len(rows), 2, squeeze=False)
        for pair, (title, named, measures) in zip(axes, rows, strict=True):
            chosen = _most_telling(named, [key for key, _ in measures])
            for ax, (key, label) in zip(pair, measures, strict=True):
                _draw_panel(ax, series, chosen, key)
                ax.set_ylabel(label)
            if len(chosen) < len(named):
                title += f" ({len(chosen)} of {len(named)})"
            # Given in full, since Matplotlib would drop a name that starts with an underscore.
            labels = [plain_text(name) for name, _ in chosen]
            place = {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "alignment": "left"}
            pair[1].legend(pair[1].lines[: len(chosen)], labels, title=title, **place)


def _place(centre: list[float]) -> str:
    return f"({', '.join(f'{x:z.1f}' for x in centre)}) mm".replace("-", "\N{MINUS SIGN}")


def _most_telling(named: list[tuple[str, Curves]], keys: list[str]) -> list[tuple[str, Curves]]:
    """Those that rank highest by any of the keys, in their own order."""
    heights = [[np.nan_to_num(_numbers(curves[key])).max() for _, curves in named] for key in keys]
    ranks = np.argsort(np.argsort(np.negative(heights))).min(axis=0)
    return [named[k] for k in sorted(np.argsort(ranks, kind="stable")[: len(_COLOURS)])]


def _draw_panel(ax: Axes, series: Series, named: list[tuple[str, Curves]], key: str) -> None:
    times = np.array(series["times"] or range(1, len(series["frames"]) + 1))
    for (_, curves), colour in zip(named, _COLOURS, strict=False):
        ax.plot(times, _numbers(curves[key]), "o-", color=colour, ms=3.5, lw=1.2)
        if f"{key}_low" in curves:
            low, high = (_numbers(curves[f"{key}_{end}"]) for end in ("low", "high"))
            ax.fill_between(times, low, high, color=colour, alpha=0.18, lw=0)
    for time, verdict in zip(times, series["verdicts"], strict=True):
        if verdict not in ("good", None):
            ax.axvline(time, color=GREY, ls=":", lw=0.9, zorder=0)
    ax.set_ylim(bottom=min(ax.dataLim.ymin, 0))
    ax.set_xlabel("Time (s)" if series["times"] else "Frame")
    if not series["times"]:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.grid(color="0.92", linewidth=0.6)


def _numbers(values: list[float | None]) -> Floats:
    return np.array(values, dtype=float)
