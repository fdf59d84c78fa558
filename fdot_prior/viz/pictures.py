"""All pictures of a result, and its report."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from os import PathLike
from pathlib import Path

from fdot_prior.analysis.result import Result
from fdot_prior.mesh.volume import Volume
from fdot_prior.viz.colour_scale import figure_settings
from fdot_prior.viz.convergence import draw_convergence
from fdot_prior.viz.excitation import ExcitationPlot, draw_excitation
from fdot_prior.viz.fit import draw_fit
from fdot_prior.viz.offscreen import Renderer, wants_web_page
from fdot_prior.viz.plane import is_grey
from fdot_prior.viz.projection import draw_projection
from fdot_prior.viz.report import write_report
from fdot_prior.viz.scene import Scene
from fdot_prior.viz.slices import Slicer, draw_dyes, draw_lifetime, draw_optics, draw_slices
from fdot_prior.viz.style import Drawing, draw_in_formats


def images(slicer: Slicer) -> dict[str, Drawing]:
    """By name, the pictures of the body that this result has."""
    result, drawings = slicer.result, {"slices": draw_slices}
    if result.mesh.dim == 3:
        drawings["projection"] = draw_projection
    if result.mua is not None and result.summary["optics"]["fit"] != "bulk":
        drawings["optics"] = draw_optics
    if result.lifetime is not None:
        drawings["lifetime"] = draw_lifetime
    elif result.dyes:
        drawings["dyes"] = draw_dyes
    return {name: partial(draw, slicer) for name, draw in drawings.items()}


def charts(result: Result) -> dict[str, Drawing]:
    """The same for its charts."""
    drawings: dict[str, Drawing] = {}
    if "history" in result.summary:
        drawings["convergence"] = partial(draw_convergence, result.summary)
    drawings["fit"] = partial(
        draw_fit,
        result.fit,
        result.sources,
        result.detectors,
        bands=[band["name"] for band in result.summary.get("bands", [])],
    )
    if plot := ExcitationPlot.of(result.fit):
        drawings["excitation"] = partial(draw_excitation, plot)
    return drawings


def draw_result(
    result: Result,
    folder: str | PathLike[str],
    scan: Volume | None = None,
    renderer: Renderer | None = None,
    meanwhile: Callable[[], object] = lambda: None,
) -> list[str]:
    """Write the pictures and `report.html` into an existing folder, and return their names.

    A `renderer` that was started earlier has done its slow imports by now. `meanwhile` is other
    work for this process while that one draws.
    """
    folder, settings, slicer = Path(folder), figure_settings(result.summary), Slicer(result, scan)
    web_page = result.mesh.dim == 3 and wants_web_page(settings.interactive)
    ours, theirs = images(slicer), charts(result)
    if ours.pop("projection", None):
        # It shows no grey scan, which may be too large to send.
        sent = Slicer(result) if is_grey(scan) else slicer
        theirs = {"projection": partial(draw_projection, sent), **theirs}
    with nullcontext(renderer) if renderer else Renderer() as beside:
        scene = Scene.of(result, slicer.scale, slicer.anatomy)
        beside.begin(scene, folder / "scene.png", web_page, theirs, settings.suffixes)
        names = draw_in_formats(ours, folder, settings.suffixes)
        meanwhile()
        names += beside.finish()
    write_report(result, slicer.scale, is_grey(scan), folder, names)
    return [*names, "report.html"]
