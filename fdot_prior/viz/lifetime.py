"""lifetime.png: the lifetime, and each dye's yield, in the planes of the slices."""

from pathlib import Path

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from fdot_prior.analysis.result import Result
from fdot_prior.viz.colour_scale import ColourScale
from fdot_prior.viz.plane import draw_plane
from fdot_prior.viz.slices import choose_planes
from fdot_prior.viz.style import plane_name, saved_figure

_MOST_PLANES = 4


def draw_lifetime(result: Result, scale: ColourScale, path: Path) -> None:
    """`scale` is that of the yield."""
    assert result.lifetime is not None
    mesh, planes = result.mesh, choose_planes(result)[:_MOST_PLANES]
    known = result.lifetime[np.isfinite(result.lifetime)]
    longest = 1.15 * float(np.quantile(known, 0.98)) if known.any() else 1.0
    rows = [("Lifetime", "Lifetime (ns)", result.lifetime, ColourScale(0.0, longest))]
    for number, dye in enumerate(result.dyes or (), 1):
        rows.append((f"Dye {number}", "Yield (1/mm)", dye, scale))
    with saved_figure(path, 3.2 * len(planes) + 1.2, 3.4 * len(rows)) as figure:
        grid = figure.subplots(len(rows), len(planes), squeeze=False)
        for axes, (name, label, values, own) in zip(grid, rows, strict=True):
            for ax, plane in zip(axes, planes, strict=True):
                draw_plane(ax, mesh, values, plane, own)
                ax.set_title(f"{name}, {plane_name(*plane)}" if mesh.dim == 3 else name)
            colours = ScalarMappable(Normalize(own.low, own.high), own.colours())
            figure.colorbar(colours, ax=axes, label=label, pad=0.02)
