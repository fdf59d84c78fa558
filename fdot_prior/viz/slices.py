"""slices.png: planes through the inclusions."""

from pathlib import Path

import numpy as np

from fdot_prior.analysis.inclusions import find_inclusions
from fdot_prior.analysis.result import Result
from fdot_prior.arrays import Floats
from fdot_prior.mesh.settings import PhantomSettings
from fdot_prior.viz.plane import draw_plane, plane_legend
from fdot_prior.viz.section import cut, in_plane_axes
from fdot_prior.viz.style import YIELD_LABEL, colour_limits, plane_name, saved_figure

Plane = tuple[int, float]

_FEWEST_PLANES, _MOST_PLANES = 3, 4
_PANEL_INCHES = 2.7


def draw_slices(result: Result, path: Path) -> None:
    """One column for each plane, with the phantom below the image if there is one."""
    mesh, planes = result.mesh, choose_planes(result)
    fields: list[tuple[str, Floats, Floats | None]]
    fields = [("Reconstruction", result.values, result.sensitivity)]
    if result.truth is not None:
        fields.append(("Phantom", result.truth, None))
    extent = np.ptp(mesh.points[mesh.vertices], axis=0)
    widths, heights = extent[[in_plane_axes(axis) for axis, _ in planes]].T
    rows, columns = (len(fields), len(planes)) if mesh.dim == 3 else (1, len(fields))
    inches = _PANEL_INCHES * (1 if mesh.dim == 3 else 1.4)
    tall = max(inches * heights.max() / max(widths.mean(), heights.max()), 1.2)
    limits = colour_limits(result.values, result.truth)
    with saved_figure(path, columns * (inches + 0.5) + 1, rows * (tall + 0.8) + 0.3) as figure:
        ratios = widths if mesh.dim == 3 else None
        axes = figure.subplots(rows, columns, squeeze=False, width_ratios=ratios)
        for row, (name, values, sensitivity) in zip(
            axes.reshape(len(fields), -1), fields, strict=True
        ):
            for ax, (axis, position) in zip(row, planes, strict=True):
                image = draw_plane(
                    ax, mesh, values, axis, position, limits=limits, sensitivity=sensitivity
                )
                ax.set_title(f"{name}, {plane_name(axis, position)}" if mesh.dim == 3 else name)
        figure.colorbar(image, ax=axes, label=YIELD_LABEL, aspect=20 * rows, pad=0.02)
        if entries := plane_legend(mesh, result.sensitivity):
            figure.legend(handles=entries, loc="outside lower center", ncols=len(entries))


def choose_planes(result: Result) -> list[Plane]:
    """(axis, position) of parallel planes through the inclusions, then cross-cuts if few."""
    mesh = result.mesh
    if mesh.dim == 2:
        return [(2, 0.0)]
    body, centres = mesh.points[mesh.vertices], _centres(result)
    extent, middle = np.ptp(body, axis=0), (body.min(axis=0) + body.max(axis=0)) / 2
    planes: list[Plane] = []

    def add(axis: int, position: float, room: int) -> None:
        shown = any(a == axis and abs(p - position) < extent[axis] / 25 for a, p in planes)
        if len(planes) < room and not shown and len(cut(mesh, axis, position).mesh.cells):
            planes.append((axis, float(position)))

    # Optodes in one plane say the most about that plane, and cross-cuts show how little else.
    ring = _plane_of_optodes(result)
    long_axis = int(extent.argmax()) if extent.max() > 1.5 * np.median(extent) else 2
    main = ring[0] if ring else long_axis
    if ring and abs(ring[1] - middle[main]) < 0.45 * extent[main]:
        add(*ring, _MOST_PLANES)
    for centre in centres:
        add(main, centre[main], _MOST_PLANES)
    planes.sort()
    for axis in in_plane_axes(main):
        add(axis, centres[0][axis], _MOST_PLANES if ring else _FEWEST_PLANES)
    return planes


def _plane_of_optodes(result: Result) -> Plane | None:
    optodes = [group.positions for group in (result.sources, result.detectors) if group is not None]
    positions = np.vstack(optodes)
    spread = np.ptp(positions, axis=0)
    axis = int(spread.argmin())
    flat = spread[axis] < 0.2 * np.median(spread)
    return (axis, float(np.median(positions[:, axis]))) if flat else None


def _centres(result: Result) -> list[Floats]:
    """Of the phantom's spheres within the body's bounds, else of the inclusions, else of all."""
    mesh = result.mesh
    body = mesh.points[mesh.vertices]
    phantom = PhantomSettings.model_validate(
        result.summary.get("settings", {}).get("phantom") or {}
    )
    spheres = [np.array([*sphere.center, 0.0][:3]) for sphere in phantom.spheres]
    low, high = body.min(axis=0), body.max(axis=0)
    if inside := [centre for centre in spheres if np.all((low <= centre) & (centre <= high))]:
        return inside
    image = result.values if result.truth is None else result.truth
    if found := find_inclusions(mesh, image, result.sensitivity):
        # By amount, since the highest peak is often a speck under an optode.
        found.sort(key=lambda inclusion: -inclusion["integral"])
        well_seen = [inclusion for inclusion in found if not inclusion["poorly_seen"]]
        return [np.array(inclusion["center"]) for inclusion in well_seen or found]
    return [body[np.linalg.norm(body - body.mean(axis=0), axis=1).argmin()]]
