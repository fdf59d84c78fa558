"""The picture of `fdot-prior mesh`: the surface, cuts through tissues, and the cells' shapes."""

from pathlib import Path

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb, to_rgba_array
from matplotlib.patches import Patch
from scipy.ndimage import map_coordinates

from fdot_prior.arrays import Floats
from fdot_prior.mesh.mesh import Mesh
from fdot_prior.mesh.sampling import rasterise
from fdot_prior.mesh.scan.quality import outward_faces
from fdot_prior.mesh.volume import Volume
from fdot_prior.viz import style
from fdot_prior.viz.section import cut

_MOST_LEGEND_ENTRIES = 24
_MOST_DRAWN_EDGES = 40_000
_PIXELS, _MARGIN = 600, 12
_SURFACE_COLOUR, _SCAN_COLOUR = "#e3d5c3", "#222222"


def draw_mesh(mesh: Mesh, smallest_angles: Floats, labels: Volume | None, path: Path) -> None:
    """With the borders of `labels` over the cuts. Matplotlib alone draws it, with no OpenGL."""
    assert mesh.cell_labels is not None
    colours = style.tissue_colours(mesh.cell_labels)
    used = mesh.points[mesh.vertices]
    low, high = used.min(axis=0), used.max(axis=0)
    # The body's longest side stands upright in the first two columns.
    short, middle, long = np.argsort(high - low, kind="stable").tolist()
    views = [(short, middle, long), (middle, short, long), (long, middle, short)]
    with style.saved_figure(path, 13, 8) as figure:
        # For this figure only. A tight box would have it drawn twice.
        rcParams.update({"savefig.bbox": None, "savefig.dpi": 150})
        figure.set_layout_engine("constrained")
        if mesh.dim == 2:
            axes = figure.subplot_mosaic("0h", width_ratios=[3, 1])
            views = [(2, 0, 1)]
        else:
            tall = high[long] - low[long] > 1.6 * (high[middle] - low[middle])
            axes = figure.subplot_mosaic("ab012;ab01h" if tall else "abh;012")
            triangles = mesh.points[outward_faces(mesh)]
            for key, view in zip("ab", views, strict=False):
                _draw_surface(axes[key], triangles, view)
                _frame(axes[key], low, high, view)
        for number, view in enumerate(views):
            _draw_cut(axes[str(number)], mesh, view, colours, labels)
            _frame(axes[str(number)], low, high, view)
        axes["h"].hist(smallest_angles, range(0, 73, 2), color=style.BLUE, log=True)
        axes["h"].yaxis.set_major_formatter("{x:,.0f}")
        axes["h"].minorticks_off()
        axes["h"].set(xlabel="A cell's smallest angle (°)", ylabel="Cells")
        axes["h"].set_title(f"None is under {np.floor(smallest_angles.min()):.0f}°")
        entries = [
            Patch(
                color=ink,
                label=style.plain_text(style.tissue_name(label, mesh.label_names.get(label))),
            )
            for label, ink in list(colours.items())[:_MOST_LEGEND_ENTRIES]
        ]
        if labels is not None:
            entries.append(Patch(fill=False, ec=_SCAN_COLOUR, lw=0.5, label="Borders in the scan"))
        figure.legend(handles=entries, loc="outside lower center", ncols=6)


def _frame(ax: Axes, low: Floats, high: Floats, view: tuple[int, int, int]) -> None:
    _, across, up = view
    margin = 0.02 * (high - low).max()
    low, high = low - margin, high + margin
    ax.set(xlim=(low[across], high[across]), ylim=(low[up], high[up]), aspect="equal")
    ax.set(xlabel=f"{'xyz'[across]} (mm)", ylabel=f"{'xyz'[up]} (mm)")


def _draw_surface(ax: Axes, triangles: Floats, view: tuple[int, int, int]) -> None:
    depth, across, up = view
    towards = np.cross(np.eye(3)[across], np.eye(3)[up])
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    facing = np.flatnonzero(normals @ towards > 0)
    order = facing[np.argsort(triangles[facing].mean(axis=1) @ towards)]
    lamp = 0.8 * towards + 0.45 * np.eye(3)[up] - 0.4 * np.eye(3)[across]
    shades = np.outer(0.35 + 0.65 * (normals[order] @ lamp).clip(0, 1), to_rgb(_SURFACE_COLOUR))
    edges = 0.8 * shades if len(order) < _MOST_DRAWN_EDGES else shades
    corners = list(triangles[order][..., [across, up]])
    ax.add_collection(PolyCollection(corners, facecolors=shades, edgecolors=edges, lw=0.15))
    side = "+" if towards[depth] > 0 else "\N{MINUS SIGN}"
    ax.set_title(f"Surface, from {side}{'xyz'[depth]}")


def _draw_cut(
    ax: Axes, mesh: Mesh, view: tuple[int, int, int], colours: dict[int, str], scan: Volume | None
) -> None:
    axis, across, up = view
    order = np.argsort(mesh.points[:, axis])
    halfway = np.searchsorted(mesh.node_volumes[order].cumsum(), mesh.node_volumes.sum() / 2)
    # The median lies in the body, whatever its shape.
    position = float(mesh.points[order[halfway], axis])
    section = cut(mesh, axis, position).mesh
    assert section.cell_labels is not None
    # Each triangle gets corners of its own, so that it has one colour throughout.
    corners = section.points[section.cells].reshape(-1, 3)
    apart = Mesh(corners, np.arange(len(corners)).reshape(-1, 3))
    ranks = np.repeat(np.searchsorted(list(colours), section.cell_labels), 3).astype(float)
    step = float(np.ptp(corners, axis=0).max()) / _PIXELS
    raster = rasterise(apart, ranks, step, outside=len(colours))
    pixels = np.pad(np.rint(raster.voxels[:, :, 0]), _MARGIN, constant_values=len(colours))
    image = to_rgba_array([*colours.values(), "white"])[pixels.astype(int)]
    places = raster.affine[:2, 3] + step * (np.moveaxis(np.indices(pixels.shape), 0, -1) - _MARGIN)
    if scan is not None:
        points = np.insert(places.reshape(-1, 2), axis, position, axis=1)
        found = map_coordinates(scan.voxels, scan.indices(points), order=0, mode="grid-constant")
        found = found.reshape(pixels.shape)
        border = (found[:-1, :-1] != found[1:, :-1]) | (found[:-1, :-1] != found[:-1, 1:])
        image[:-1, :-1][border] = to_rgba_array(_SCAN_COLOUR)
    (left, bottom), (right, top) = places[0, 0] - step / 2, places[-1, -1] + step / 2
    if across < up:
        ax.imshow(image.swapaxes(0, 1), origin="lower", extent=(left, right, bottom, top))
    else:
        ax.imshow(image, origin="lower", extent=(bottom, top, left, right))
    if mesh.dim == 3:
        ax.set_title(f"Cut at {style.plane_name(axis, position)}")
    elif len(mesh.cells) < _MOST_DRAWN_EDGES:
        ax.triplot(*mesh.points[:, :2].T, mesh.cells, color="black", alpha=0.2, lw=0.3)
