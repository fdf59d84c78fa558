"""Pictures for checking a case before it is run."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import PowerNorm
from matplotlib.patches import Patch

from fdot_prior.arrays import Bools, Floats
from fdot_prior.instrument.camera.sensor import Stack
from fdot_prior.light.optodes import Optodes
from fdot_prior.mesh.mesh import Mesh
from fdot_prior.viz import style
from fdot_prior.viz.offscreen import render_scene
from fdot_prior.viz.plane import draw_borders, frame_plane
from fdot_prior.viz.scene import CameraFrames, Scene
from fdot_prior.viz.section import cut, in_plane_axes

SETUP_FILES = ("setup.png", "setup_3d.png")
_PLAIN_TISSUE = "#e3d5c3"
_MOST_LEGEND_ENTRIES = 15
_MOST_DRAWN_EDGES = 20_000


def draw_setup(
    mesh: Mesh | None,
    sources: Optodes | None,
    detectors: Optodes | None,
    folder: str | PathLike[str],
    cameras: tuple[Floats, Floats, Floats] | None = None,
) -> list[str]:
    """Draw whatever is given, and return the names written.

    `setup.png` projects the instrument onto sections of the mesh, and `setup_3d.png` shows both
    in space. `cameras` holds the three arrays of `CameraFrames`.
    """
    if all(part is None for part in (mesh, sources, detectors, cameras)):
        return []
    frames = None if cameras is None else CameraFrames(*map(np.asarray, cameras))
    scene = Scene(mesh, sources=sources, detectors=detectors, cameras=frames)
    flat = mesh is not None and mesh.dim == 2
    projections, in_space = SETUP_FILES
    _draw_projections(scene, [2] if flat else [2, 1, 0], Path(folder, projections))
    if not flat and render_scene(scene, Path(folder, in_space)):
        return [projections, in_space]
    return [projections]


def draw_outline_overlay(images: Stack, silhouettes: Bools, path: str | PathLike[str]) -> None:
    """Outline the mesh's silhouette on a few images. Both are (images, rows, columns)."""
    shown = style.spread_evenly(np.arange(len(images)))
    with style.saved_figure(path, 3 * len(shown), 3.6) as figure:
        [axes] = figure.subplots(1, len(shown), squeeze=False, sharey=True)
        for ax, number in zip(axes, shown, strict=True):
            # The outline should follow the body's dim rim, which a laser spot must not outshine.
            low, high = np.quantile(np.nan_to_num(images[number]), [0.05, 0.9])
            ax.imshow(images[number], cmap="gray", norm=PowerNorm(0.4, low, high, clip=True))
            edges = _pixel_edges(np.asarray(silhouettes[number], dtype=bool))
            outline = LineCollection(list(edges), colors="#ffb000", lw=1.2, capstyle="projecting")
            ax.add_collection(outline, autolim=False)
            ax.set(title=f"Image {number + 1}", xlabel="Column")
        axes[0].set_ylabel("Row")
        label = "Outline of the mesh, over the excitation with its dim parts brightened"
        figure.legend([outline], [label], loc="outside lower center")


def _pixel_edges(mask: Bools) -> Floats:
    """(segments, 2, 2) in (column, row): the sides that a set pixel shares with an unset one."""
    below = np.argwhere(np.diff(mask, axis=0))[:, None] + [(0.5, -0.5), (0.5, 0.5)]
    beside = np.argwhere(np.diff(mask, axis=1))[:, None] + [(-0.5, 0.5), (0.5, 0.5)]
    return np.vstack([below, beside])[..., ::-1]


def _draw_projections(scene: Scene, normals: list[int], path: Path) -> None:
    mesh, points = scene.mesh, scene.points()
    shown = sorted({axis for normal in normals for axis in in_plane_axes(normal)})
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    reach = np.ptp(points[:, shown], axis=0).max() / 2
    cube = np.array([middle - reach, middle + reach])
    labels = None if mesh is None else mesh.cell_labels
    colours = {} if labels is None else style.tissue_colours(labels)
    with style.saved_figure(path, *((11, 4.4) if len(normals) > 1 else (6, 6))) as figure:
        [axes] = figure.subplots(1, len(normals), squeeze=False)
        for ax, axis in zip(axes, normals, strict=True):
            if mesh is not None:
                _draw_tissues(ax, mesh, axis, colours)
            _draw_instrument(ax, scene, in_plane_axes(axis))
            frame_plane(ax, cube, axis)
        entries: list[Any] = axes[0].get_legend_handles_labels()[0]
        entries += [Patch(color=ink, label=f"Label {label}") for label, ink in colours.items()]
        if entries:
            figure.legend(
                handles=entries[:_MOST_LEGEND_ENTRIES], loc="outside lower center", ncols=6
            )


def _draw_tissues(ax: Axes, mesh: Mesh, axis: int, colours: dict[int, str]) -> None:
    middle = float(np.average(mesh.points[:, axis], weights=mesh.node_volumes))
    section = cut(mesh, axis, middle)
    cells, labels = section.mesh.cells, section.mesh.cell_labels
    faces = _PLAIN_TISSUE if labels is None else [colours[label] for label in labels.tolist()]
    edges = (0, 0, 0, 0.2) if mesh.dim == 2 and len(cells) < _MOST_DRAWN_EDGES else "face"
    triangles = section.mesh.points[cells, :2]
    ax.add_collection(PolyCollection(list(triangles), facecolors=faces, edgecolors=edges, lw=0.3))
    draw_borders(ax, section, style.GREY)
    if mesh.dim == 3:
        ax.set_title(f"Seen along {'xyz'[axis]}; mesh cut at {style.plane_name(axis, middle)}")


def _draw_instrument(ax: Axes, scene: Scene, plane: list[int]) -> None:
    for name, optodes, look in (
        ("Detectors", scene.detectors, {"marker": "s", "mfc": "none", "c": style.DETECTOR_COLOUR}),
        ("Sources", scene.sources, {"marker": "o", "ms": 3.5, "c": style.SOURCE_COLOUR}),
    ):
        if optodes is not None:
            ax.plot(*optodes.positions[:, plane].T, ls="", label=f"{name} ({len(optodes)})", **look)
    if scene.cameras is not None:
        positions, colour = scene.cameras.positions, style.CAMERA_COLOUR
        lines = list(scene.camera_lines()[..., plane])
        ax.add_collection(LineCollection(lines, colors=colour, linewidths=0.6, alpha=0.6))
        ax.plot(*positions[:, plane].T, "D", ms=3, c=colour, label=f"Cameras ({len(positions)})")
