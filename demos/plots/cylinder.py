"""Figures 5.1 to 5.4, of the fDOT cylinder."""

from pathlib import Path

import numpy as np
import pyvista
from dolfinx.plot import vtk_mesh
from matplotlib import colormaps
from matplotlib.colors import LightSource
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from fdot_cylinder import RADIUS, SPHERES, TAU, Cylinder, Run
from plots.panels import BLUE, GREEN, GREY, RED, over_steps, panels, small_figure

YIELD = "Fluorescence yield (1/mm)"
LINES = {
    "unpriorconditioned": {"color": RED, "label": rf"Unpriorconditioned, $\tau$ = {TAU:g}"},
    "damped": {"color": BLUE, "label": rf"Priorconditioned, $\tau$ = {TAU:g}"},
    "undamped": {"color": GREEN, "label": r"Priorconditioned, $\tau$ = 0"},
    "plain": {"color": GREY, "label": r"Plain LSQR, $\tau$ = 0", "linestyle": "--"},
    "truth": {"color": "black", "label": "Phantom", "linestyle": ":"},
}


def draw(problem: Cylinder, runs: dict[str, Run], folder: Path) -> None:
    images = pyvista.UnstructuredGrid(*vtk_mesh(problem.truth.function_space))
    for name, run in runs.items():
        images[name] = run.result.x
    images["truth"] = problem.truth.x.array
    phantom(problem, folder / "figure_5_1.png")
    planes(images, folder / "figure_5_2.png")
    profiles(images, folder / "figure_5_3.png")
    convergence(runs, folder / "figure_5_4.png")


def phantom(problem: Cylinder, path: Path) -> None:
    around, down = np.meshgrid(np.linspace(0, 2 * np.pi, 61), np.linspace(0, np.pi, 31))
    ball = np.array([np.cos(around) * np.sin(down), np.sin(around) * np.sin(down), np.cos(down)])
    colours = {h: colormaps["inferno"](0.9 * h / max(SPHERES.values())) for h in SPHERES.values()}
    lamp = LightSource(azdeg=30, altdeg=-35)
    with small_figure(path, 6, 5, pixels=800) as figure:
        ax = figure.add_subplot(projection="3d", proj_type="ortho", elev=20, azim=-120)
        for centre, h in SPHERES.items():
            sphere = (RADIUS * ball.T + centre).T
            ax.plot_surface(*sphere, color=colours[h], lightsource=lamp, antialiased=False)
        for z in range(-25, 26, 50):
            ax.plot(25 * np.cos(around[0]), 25 * np.sin(around[0]), z, color=GREY, linewidth=0.8)
        marks = [
            ax.scatter(*problem.model.sources.positions.T, s=10, c=RED, label="Sources"),
            ax.scatter(*problem.model.detectors.positions.T, s=10, c=BLUE, label="Detectors"),
            *(Patch(color=colour, label=f"Yield {h:g}/mm") for h, colour in colours.items()),
        ]
        ax.set(xlabel="x (mm)", ylabel="y (mm)", zlabel="z (mm)")
        ax.set_box_aspect((1, 1, 1), zoom=0.88)
        ax.grid(False)
        figure.legend(handles=marks, loc="outside lower center", ncols=4)


def planes(images: pyvista.UnstructuredGrid, path: Path) -> None:
    names = images.point_data.keys()
    limits = min(images[name].min() for name in names), max(images[name].max() for name in names)
    with small_figure(path, 10, 6, pixels=1000) as figure:
        axes = figure.subplots(3, len(names), sharex=True, sharey=True)
        for row, (_, _, z) in zip(axes, reversed(SPHERES), strict=True):
            cut = images.slice("z", origin=(0, 0, z), generate_triangles=True)
            (x, y, _), triangles = cut.points.T, cut.regular_faces
            for ax, name in zip(row, names, strict=True):
                drawn = ax.tricontourf(x, y, triangles, cut[name], np.linspace(*limits, 100))
                ax.set(xlabel="x (mm)", ylabel=f"z = {z} mm\ny (mm)", aspect="equal")
                ax.label_outer()
        for ax, letter, name in zip(axes[0], "abcde", names, strict=True):
            ax.set_title(f"({letter}) " + LINES[name]["label"].replace(", ", "\n"))
        figure.colorbar(drawn, ax=axes, label=YIELD, shrink=0.6, ticks=MaxNLocator(8))


def profiles(images: pyvista.UnstructuredGrid, path: Path) -> None:
    with panels(path, 1, 3) as axes:
        for ax, (_, y, z) in zip(axes, SPHERES, strict=True):
            line = images.sample_over_line((-25, y, z), (25, y, z), resolution=400)
            inside = line["vtkValidPointMask"] == 1
            for name in images.point_data:
                ax.plot(line.points[inside, 0], line[name][inside], linewidth=1.2, **LINES[name])
            ax.set(title=f"z = {z} mm, y = {y} mm", xlabel="x (mm)")
        axes[0].set_ylabel(YIELD)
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
