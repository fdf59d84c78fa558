"""optics.png: the fitted absorption, in the planes of the slices."""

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


def draw_optics(result: Result, path: Path) -> None:
    assert result.mua is not None
    mesh, planes = result.mesh, choose_planes(result)[:_MOST_PLANES]
    scale = ColourScale(0.0, float(np.quantile(result.mua[mesh.vertices], 0.995)))
    with saved_figure(path, 3.2 * len(planes) + 1.2, 3.5) as figure:
        [axes] = figure.subplots(1, len(planes), squeeze=False)
        for ax, plane in zip(axes, planes, strict=True):
            draw_plane(ax, mesh, result.mua, plane, scale)
            ax.set_title(
                f"Fitted absorption, {plane_name(*plane)}" if mesh.dim == 3 else "Fitted absorption"
            )
        colours = ScalarMappable(Normalize(scale.low, scale.high), scale.colours())
        figure.colorbar(colours, ax=axes, label="mua (1/mm)", extend="max", pad=0.02)
