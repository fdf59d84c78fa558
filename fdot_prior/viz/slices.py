"""slices.png: three planes through each region or inclusion, cropped to what the readings see."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from fdot_prior.analysis.result import Result
from fdot_prior.analysis.words import image_label
from fdot_prior.arrays import Floats
from fdot_prior.case.figures import Plane
from fdot_prior.inverse.sensitivity import POORLY_SEEN
from fdot_prior.mesh.mesh import Mesh
from fdot_prior.mesh.phantom import phantom_values
from fdot_prior.mesh.volume import Volume
from fdot_prior.viz.anatomy import Structure, structures
from fdot_prior.viz.colour_scale import ColourScale, figure_settings
from fdot_prior.viz.panels import Panel, PanelRow, draw_rows
from fdot_prior.viz.plane import (
    draw_outline,
    draw_plane,
    is_grey,
    is_turned,
    plane_legend,
    view_size,
)
from fdot_prior.viz.section import in_plane_axes
from fdot_prior.viz.style import Target, plain_text, plane_name
from fdot_prior.viz.subjects import Subject, stored_phantom, subjects

_PLANES_IN_A_ROW = 3


@dataclass(frozen=True, eq=False)
class Slicer:
    """What all pictures of planes through one result share."""

    result: Result
    scan: Volume | None = None

    @cached_property
    def scale(self) -> ColourScale:
        return ColourScale.of(self.result)

    @cached_property
    def anatomy(self) -> list[Structure]:
        return structures(self.result, self.scan)

    @cached_property
    def subjects(self) -> list[Subject]:
        return subjects(self.result)

    @cached_property
    def box(self) -> Floats:
        """The corners of what the readings see, with every subject."""
        mesh = self.result.mesh
        seen = mesh.vertices[self.result.sensitivity[mesh.vertices] >= POORLY_SEEN]
        points = mesh.points[seen if mesh.dim == 3 and len(seen) > 100 else mesh.vertices]
        points = np.vstack([points, *(each.center for each in self.subjects)])
        return np.array([points.min(axis=0), points.max(axis=0)])

    @cached_property
    def views(self) -> list[tuple[str, list[Plane], Sequence[Subject]]]:
        """For each row: its heading, its planes, and the subjects to mark in them."""
        mesh, fixed = self.result.mesh, figure_settings(self.result.summary).planes
        if mesh.dim == 2 or fixed:
            planes, bordered = fixed or [(2, 0.0)], [each for each in self.subjects if each.border]
            starts = range(0, len(planes), _PLANES_IN_A_ROW)
            return [("", planes[at : at + _PLANES_IN_A_ROW], bordered) for at in starts]
        # Across the body first, and then along it.
        axes = np.argsort(-np.ptp(self.box, axis=0).round(), kind="stable")
        axes = axes if np.ptp(np.ptp(self.box, axis=0)) > 1 else axes[::-1]
        return [
            (plain_text(each.name), [(int(k), float(each.center[k])) for k in axes], [each])
            for each in self.subjects
        ]

    def row(
        self,
        view: tuple[str, list[Plane], Sequence[Subject]],
        mesh: Mesh,
        values: Floats | Callable[[Floats], Floats],
        scale: ColourScale,
        sensitivity: Floats | None = None,
        name: str = "",
    ) -> PanelRow:
        """`name` goes into each panel's title."""
        heading, planes, marked = view

        def draw(plane: Plane, ax: Axes) -> None:
            turned = mesh.dim == 3 and is_turned(self.box, plane[0])
            around = self.scan, self.anatomy, self.box, turned
            draw_plane(ax, mesh, values, plane, scale, sensitivity, *around)
            for subject in marked:
                _mark(ax, subject, plane, turned)

        def panel(plane: Plane) -> Panel:
            title = ", ".join(filter(None, [name, plane_name(*plane) * (mesh.dim == 3)]))
            return Panel(title, self.size(plane[0]), partial(draw, plane))

        return PanelRow(heading, [panel(plane) for plane in planes], scale)

    def size(self, axis: int) -> Floats:
        return view_size(self.box, axis, self.result.mesh.dim == 3 and is_turned(self.box, axis))

    def draw(self, rows: Sequence[PanelRow], target: Target, veiled: bool = False) -> None:
        sensitivity = self.result.sensitivity if veiled else np.ones(len(self.result.values))
        legend: list[Artist] = plane_legend(self.result.mesh, sensitivity, self.anatomy)
        if any(each.border for each in self.subjects):
            label = "Region" if self.result.summary.get("regions") else "True border"
            legend.append(Line2D([], [], color="0.5", linestyle="--", linewidth=0.9, label=label))
        draw_rows(rows, legend, is_grey(self.scan), target)


def draw_slices(slicer: Slicer, target: Target) -> None:
    """With a phantom, that follows: in the user's planes, or else in those of the first row."""
    image, scale, views = slicer.result.finest, slicer.scale, slicer.views
    name = "Reconstruction" * (image.truth is not None and not views[0][0])
    rows = [slicer.row(v, image.mesh, image.values, scale, image.sensitivity, name) for v in views]
    if image.truth is not None:
        phantom = stored_phantom(slicer.result)
        exact = partial(phantom_values, phantom) if phantom and phantom.is_plain else image.truth
        for heading, planes, _ in views[:1] if views[0][0] else views:
            view = ("The phantom, in the planes of the first row" * bool(heading), planes, ())
            rows.append(slicer.row(view, image.mesh, exact, scale, name="Phantom" * (not heading)))
        if image.mesh.dim == 2:
            rows = [replace(rows[0], panels=[row.panels[0] for row in rows])]
    slicer.draw(rows, target, veiled=True)


def draw_optics(slicer: Slicer, target: Target) -> None:
    """optics.png: the fitted absorption."""
    mesh, mua = slicer.result.mesh, slicer.result.mua
    assert mua is not None
    high = float(np.quantile(mua[mesh.vertices], 0.995))
    scale = ColourScale(0.0, high, label="mua (1/mm)", extend="max")
    slicer.draw([slicer.row(("Fitted absorption", *slicer.views[0][1:]), mesh, mua, scale)], target)


def draw_lifetime(slicer: Slicer, target: Target) -> None:
    """lifetime.png: the lifetime, and each dye's yield."""
    result = slicer.result
    assert result.lifetime is not None
    known = result.lifetime[np.isfinite(result.lifetime)]
    longest = 1.15 * float(np.quantile(known, 0.98)) if known.any() else 1.0
    fields = [("Lifetime", result.lifetime, ColourScale(0.0, longest, label="Lifetime (ns)"))]
    fields += [(f"Dye {k}", dye, slicer.scale) for k, dye in enumerate(result.dyes or (), 1)]
    _, planes, marked = slicer.views[0]
    rows = [slicer.row((name, planes, marked), result.mesh, f, own) for name, f, own in fields]
    slicer.draw(rows, target)


def draw_dyes(slicer: Slicer, target: Target) -> None:
    """dyes.png: each dye of the bands, on its own scale."""
    result, rows = slicer.result, []
    for entry, values in zip(result.summary["dyes"], result.dyes or (), strict=True):
        high = float(values[result.sensitivity >= POORLY_SEEN].max(initial=0.0)) or 1.0
        scale = ColourScale(0.0, high, label=image_label(result.summary)).showing(values)
        view = (plain_text(entry["name"]), *slicer.views[0][1:])
        rows.append(slicer.row(view, result.mesh, values, scale))
    slicer.draw(rows, target)


def _mark(ax: Axes, subject: Subject, plane: Plane, turned: bool) -> None:
    """Its border, or else two short lines that point at it."""
    if subject.border is not None:
        draw_outline(ax, subject.border.distance, 0.0, plane, turned, "white", "dashed")
    elif subject.radius and not subject.is_tissue:
        x, y = subject.center[in_plane_axes(plane[0], turned)]
        reach = 1.2 * subject.radius + np.ptp(ax.get_ylim()) * np.array([0.02, 0.08, np.nan])
        ax.plot([*x - reach, x, x], [y, y, y, *y + reach[:2]], color="white", linewidth=0.8)
