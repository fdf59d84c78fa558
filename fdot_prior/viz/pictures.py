"""All pictures of a result, and its report."""

from functools import partial
from os import PathLike
from pathlib import Path

from fdot_prior.analysis.result import Result
from fdot_prior.mesh.volume import Volume
from fdot_prior.viz.colour_scale import ColourScale, figure_settings
from fdot_prior.viz.convergence import draw_convergence
from fdot_prior.viz.excitation import ExcitationPlot, draw_excitation
from fdot_prior.viz.fit import draw_fit
from fdot_prior.viz.lifetime import draw_lifetime
from fdot_prior.viz.offscreen import render_scene, wants_web_page
from fdot_prior.viz.optics import draw_optics
from fdot_prior.viz.report import write_report
from fdot_prior.viz.scene import Scene
from fdot_prior.viz.slices import draw_slices
from fdot_prior.viz.style import Drawing, draw_in_formats


def draw_result(
    result: Result, folder: str | PathLike[str], scan: Volume | None = None
) -> list[str]:
    """Write the pictures and `report.html` into an existing folder, and return their names."""
    folder, settings, scale = Path(folder), figure_settings(result.summary), ColourScale.of(result)
    drawings: dict[str, Drawing] = {
        "slices": partial(draw_slices, result, scale, scan),
        "convergence": partial(draw_convergence, result.summary),
        "fit": partial(draw_fit, result),
    }
    if plot := ExcitationPlot.of(result.fit):
        drawings["excitation"] = partial(draw_excitation, plot)
    if result.mua is not None and result.summary["optics"]["fit"] != "bulk":
        drawings["optics"] = partial(draw_optics, result)
    if result.lifetime is not None:
        drawings["lifetime"] = partial(draw_lifetime, result, scale)
    names = draw_in_formats(drawings, folder, settings.suffixes)
    web_page = result.mesh.dim == 3 and wants_web_page(settings.interactive)
    names += render_scene(Scene.of(result, scale), folder / "scene.png", web_page)
    write_report(result, scale, scan is not None, folder, names)
    return [*names, "report.html"]
