"""All pictures of a result, and its report."""

from os import PathLike
from pathlib import Path

from fdot_prior.analysis.result import Result
from fdot_prior.viz.convergence import draw_convergence
from fdot_prior.viz.fit import draw_fit
from fdot_prior.viz.offscreen import render_scene
from fdot_prior.viz.report import write_report
from fdot_prior.viz.scene import Scene
from fdot_prior.viz.slices import draw_slices


def draw_result(result: Result, folder: str | PathLike[str]) -> list[str]:
    """Write the pictures and `report.html` into an existing folder, and return their names."""
    folder = Path(folder)
    draw_slices(result, folder / "slices.png")
    draw_convergence(result.summary, folder / "convergence.png")
    draw_fit(result, folder / "fit.png")
    pictures = ["slices.png", "convergence.png", "fit.png"]
    if render_scene(Scene.of(result), folder / "scene.png"):
        pictures.append("scene.png")
    write_report(result, [folder / name for name in pictures], folder / "report.html")
    return [*pictures, "report.html"]
