"""Figures 5.1 to 5.4, of the fDOT cylinder."""

from pathlib import Path

import numpy as np

from fdot_cylinder import TAU, Cylinder, Run
from fdot_prior.viz.actors import as_grid
from fdot_prior.viz.offscreen import render_scene
from fdot_prior.viz.plane import draw_plane
from fdot_prior.viz.scene import Scene
from fdot_prior.viz.style import BLUE, GREEN, GREY, RED, YIELD_LABEL, plane_name, saved_figure
from fdot_prior.workflow.examples import PAPER_PHANTOM
from plots.panels import over_steps, panels, shrink

LINES = {
    "unpriorconditioned": {"color": RED, "label": rf"Unpriorconditioned, $\tau$ = {TAU:g}"},
    "damped": {"color": BLUE, "label": rf"Priorconditioned, $\tau$ = {TAU:g}"},
    "undamped": {"color": GREEN, "label": r"Priorconditioned, $\tau$ = 0"},
    "plain": {"color": GREY, "label": r"Plain LSQR, $\tau$ = 0", "linestyle": "--"},
    "truth": {"color": "black", "label": "Phantom", "linestyle": ":"},
}
CENTRES = sorted((sphere.center for sphere in PAPER_PHANTOM.spheres), key=lambda centre: centre[2])


def draw(problem: Cylinder, runs: dict[str, Run], folder: Path) -> None:
    images = {name: run.image for name, run in runs.items()} | {"truth": problem.truth}
    phantom(problem, folder / "figure_5_1.png")
    planes(problem, images, folder / "figure_5_2.png")
    profiles(problem, images, folder / "figure_5_3.png")
    convergence(runs, folder / "figure_5_4.png")


def phantom(problem: Cylinder, path: Path) -> None:
    scene = Scene(problem.mesh, problem.truth, problem.model.sources, problem.model.detectors)
    if render_scene(scene, path):
        shrink(path, pixels=800)


def planes(problem: Cylinder, images: dict[str, np.ndarray], path: Path) -> None:
    limits = min(map(np.min, images.values())), max(map(np.max, images.values()))
    with saved_figure(path, 10, 6) as figure:
        axes = figure.subplots(3, len(images), sharex=True, sharey=True)
        for row, (_, _, z) in zip(axes, CENTRES[::-1], strict=True):
            for ax, image in zip(row, images.values(), strict=True):
                drawn = draw_plane(ax, problem.mesh, image, 2, z, limits=limits)
                ax.set_ylabel(f"{plane_name(2, z)}\ny (mm)")
                ax.label_outer()
        for ax, letter, name in zip(axes[0], "abcde", images, strict=True):
            ax.set_title(f"({letter}) " + LINES[name]["label"].replace(", ", "\n"))
        figure.colorbar(drawn, ax=axes, label=YIELD_LABEL, shrink=0.6)
    shrink(path, pixels=1000)


def profiles(problem: Cylinder, images: dict[str, np.ndarray], path: Path) -> None:
    grid = as_grid(problem.mesh, **images)
    with panels(path, 1, 3) as axes:
        for ax, (_, y, z) in zip(axes, CENTRES, strict=True):
            line = grid.sample_over_line((-25, y, z), (25, y, z), resolution=400)
            inside = line["vtkValidPointMask"] == 1
            for name in images:
                ax.plot(line.points[inside, 0], line[name][inside], linewidth=1.2, **LINES[name])
            ax.set(title=f"{plane_name(2, z)}, {plane_name(1, y)}", xlabel="x (mm)")
        axes[0].set_ylabel(YIELD_LABEL)
        axes[0].figure.legend(handles=axes[0].lines, loc="outside lower center", ncols=5)


def convergence(runs: dict[str, Run], path: Path) -> None:
    with panels(path, 1, 3) as (errors, counts, penalties):
        for name in ("unpriorconditioned", "damped", "undamped"):
            run = runs[name]
            over_steps(errors, run.errors, **LINES[name])
            over_steps(counts, run.result.inner_iterations, **LINES[name])
            over_steps(penalties, [step.penalty for step in run.result.history], **LINES[name])
        errors.set(title="Error norm", ylim=0)
        counts.set(title="Inner iterations", yscale="log")
        counts.set_yticks([10, 20, 50, 100, 200, 500], labels=[10, 20, 50, 100, 200, 500])
        penalties.set(title="Penalty $R$", ylim=0)
        errors.figure.legend(handles=errors.lines, loc="outside lower center", ncols=3)
