"""Pictures for checking a case before it is run."""

from collections.abc import Sequence
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import PowerNorm
from matplotlib.patches import Patch

from fdot_prior.arrays import Bools, Floats
from fdot_prior.instrument.camera.sensor import Stack
from fdot_prior.io.output.picture_files import in_all_formats
from fdot_prior.light.optodes import Optodes
from fdot_prior.mesh.mesh import Mesh
from fdot_prior.mesh.volume import Volume
from fdot_prior.viz import style
from fdot_prior.viz.offscreen import render_scene
from fdot_prior.viz.optode_map import lay_flat, number_optodes
from fdot_prior.viz.plane import draw_borders, frame_plane
from fdot_prior.viz.scan import draw_scan
from fdot_prior.viz.scene import CameraFrames, Scene
from fdot_prior.viz.section import cut, in_plane_axes

SETUP_FILES = (*in_all_formats("setup"), "setup_3d.png")
_PLAIN_TISSUE = "#e3d5c3"
_MOST_LEGEND_ENTRIES = 30
_MOST_DRAWN_EDGES = 20_000


def draw_setup(
    mesh: Mesh | None,
    sources: Optodes | None,
    detectors: Optodes | None,
    folder: str | PathLike[str],
    cameras: tuple[Floats, Floats, Floats] | None = None,
    scan: Volume | None = None,
    suffixes: Sequence[str] = ("png",),
) -> list[str]:
    """Draw whatever is given, and return the names written.

    `setup.png` projects the instrument onto sections of the mesh and the scan, and numbers the
    optodes. `setup_3d.png` shows all in space. `cameras` holds the arrays of `CameraFrames`.
    """
    if all(part is None for part in (mesh, sources, detectors, cameras)):
        return []
    sources = sources if sources and sources.are_real else None
    frames = None if cameras is None else CameraFrames(*map(np.asarray, cameras))
    scene = Scene(mesh, sources=sources, detectors=detectors, cameras=frames)
    flat = mesh is not None and mesh.dim == 2
    draw = partial(_draw_projections, scene, scan, [2] if flat else [2, 1, 0])
    names = style.draw_in_formats({"setup": draw}, Path(folder), suffixes)
    return names if flat else names + render_scene(scene, Path(folder, SETUP_FILES[-1]))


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
        label = "Outline of the mesh, over the image with its dim parts brightened"
        figure.legend([outline], [label], loc="outside lower center")


def _pixel_edges(mask: Bools) -> Floats:
    """(segments, 2, 2) in (column, row): the sides that a set pixel shares with an unset one."""
    below = np.argwhere(np.diff(mask, axis=0))[:, None] + [(0.5, -0.5), (0.5, 0.5)]
    beside = np.argwhere(np.diff(mask, axis=1))[:, None] + [(-0.5, 0.5), (0.5, 0.5)]
    return np.vstack([below, beside])[..., ::-1]


def _draw_projections(scene: Scene, scan: Volume | None, normals: list[int], path: Path) -> None:
    mesh, points = scene.mesh, scene.points()
    shown = sorted({axis for normal in normals for axis in in_plane_axes(normal)})
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    reach = 0.52 * np.ptp(points[:, shown], axis=0).max()
    cube = np.array([middle - reach, middle + reach])
    groups, flat = _optode_groups(scene), len(normals) == 1
    maps = [] if flat else [name for name, _, _ in groups]
    mosaic = [np.repeat(row, 6 // len(row)) for row in (list(map(str, normals)), maps) if row]
    with style.saved_figure(path, *((7, 7) if flat else (11, 4.4 * len(mosaic)))) as figure:
        figure.set_layout_engine("constrained")
        axes = figure.subplot_mosaic(np.array(mosaic).tolist())
        for axis in normals:
            frame_plane(ax := axes[str(axis)], cube, axis)
            if mesh is not None:
                _draw_tissues(ax, mesh, axis, scan)
            _draw_instrument(ax, scene, in_plane_axes(axis))
        if entries := ax.get_legend_handles_labels()[0] + _tissue_legend(mesh):
            figure.legend(handles=entries, loc="outside lower center", ncols=3 if flat else 6)
        if flat:
            numbered = {ax: [(group, group.positions[:, :2], ink) for _, group, ink in groups]}
        else:
            numbered = {
                axes[name]: [(group, _draw_map(axes[name], scene, name, group, ink), ink)]
                for name, group, ink in groups
            }
        figure.draw_without_rendering()
        for ax, optodes in numbered.items():
            if left_out := number_optodes(ax, optodes, outward=flat):
                ax.set_title(f"{ax.get_title()} (no room for {left_out:,} numbers)".strip())


def _optode_groups(scene: Scene) -> list[tuple[str, Optodes, str]]:
    groups = (
        ("Sources", scene.sources, style.SOURCE_COLOUR),
        ("Detectors", scene.detectors, style.DETECTOR_COLOUR),
    )
    return [(name, optodes, ink) for name, optodes, ink in groups if optodes is not None]


def _draw_map(ax: Axes, scene: Scene, name: str, optodes: Optodes, ink: str) -> Floats:
    """Returns where the optodes are drawn."""
    mesh = scene.mesh
    body = scene.points() if mesh is None else mesh.points[mesh.vertices]
    low, high = np.quantile(np.vstack([body, optodes.positions]), [0, 1], axis=0)
    flat = lay_flat(optodes.positions, (body.min(axis=0) + body.max(axis=0)) / 2)
    letter, (across, up) = "xyz"[flat.axis], ("xyz"[k] for k in in_plane_axes(flat.axis))
    _draw_optodes(ax, name, flat.places, ink)
    if flat.unrolled:
        ax.margins(y=0.15)
        ax.set(xlim=(-20, 370), xticks=range(0, 361, 45), ylabel=f"{letter} (mm)")
        ax.set_xlabel(f"Angle from +{across} towards +{up} (degrees)")
        ax.set_title(f"{name}, with the surface unrolled about {letter}")
    else:
        # Close enough to read a small patch of optodes on a large body.
        room = 0.15 * np.ptp(flat.places, axis=0).max() or (high - low).max()
        near = optodes.positions.min(axis=0) - room, optodes.positions.max(axis=0) + room
        frame_plane(ax, np.array(near), flat.axis)
        ax.set_title(f"{name}, seen along {letter}")
    ax.grid(color="0.92", linewidth=0.6)
    return flat.places


def _tissue_legend(mesh: Mesh | None) -> list[Artist]:
    if mesh is None or mesh.cell_labels is None:
        return []
    return [
        Patch(color=ink, label=style.plain_text(style.tissue_name(k, mesh.label_names.get(k))))
        for k, ink in list(style.tissue_colours(mesh.cell_labels).items())[:_MOST_LEGEND_ENTRIES]
    ]


def _draw_tissues(ax: Axes, mesh: Mesh, axis: int, scan: Volume | None) -> None:
    middle = float(np.average(mesh.points[:, axis], weights=mesh.node_volumes))
    section = cut(mesh, axis, middle)
    cells, labels = section.mesh.cells, section.mesh.cell_labels
    colours = {} if mesh.cell_labels is None else style.tissue_colours(mesh.cell_labels)
    faces = _PLAIN_TISSUE if labels is None else [colours[label] for label in labels.tolist()]
    edges = (0, 0, 0, 0.12) if mesh.dim == 2 and len(cells) < _MOST_DRAWN_EDGES else "face"
    tissues = PolyCollection(list(section.mesh.points[cells, :2]), lw=0.3)
    tissues.set(facecolor=faces, edgecolor=edges)
    ax.add_collection(tissues, autolim=False)
    if scan is None or scan.is_labels:
        draw_borders(ax, section, style.GREY)
    else:
        # The outline should follow the scan's, if both are in one frame.
        tissues.set(alpha=0.3, edgecolor="none", antialiased=False)
        draw_borders(ax, section, "white", "white")
        draw_scan(ax, scan, mesh, axis, middle)
    if mesh.dim == 3:
        ax.set_title(f"Seen along {'xyz'[axis]}; mesh cut at {style.plane_name(axis, middle)}")


def _draw_optodes(ax: Axes, name: str, places: Floats, ink: str) -> None:
    # A source fits inside the detector that it may share its place with.
    marker, size, face = ("o", 3.5, ink) if name == "Sources" else ("s", 5, "none")
    ax.plot(*places.T, marker, ms=size, c=ink, mfc=face, label=f"{name} ({len(places)})")


def _draw_instrument(ax: Axes, scene: Scene, plane: list[int]) -> None:
    for name, optodes, ink in _optode_groups(scene):
        _draw_optodes(ax, name, optodes.positions[:, plane], ink)
    if scene.cameras is not None:
        positions, colour = scene.cameras.positions, style.CAMERA_COLOUR
        lines = list(scene.camera_lines()[..., plane])
        ax.add_collection(LineCollection(lines, colors=colour, linewidths=0.6, alpha=0.6))
        ax.plot(*positions[:, plane].T, "D", ms=3, c=colour, label=f"Cameras ({len(positions)})")
