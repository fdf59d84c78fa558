"""Put a scene into a PyVista plotter. Run as a program, it renders a pickled scene to a PNG."""

import pickle
import sys
from typing import Any

import numpy as np
import pyvista

from fdot_prior.analysis.inclusions import POORLY_SEEN
from fdot_prior.arrays import Floats
from fdot_prior.mesh.mesh import Mesh
from fdot_prior.viz import style
from fdot_prior.viz.rulers import VIEW_FROM, add_rulers
from fdot_prior.viz.scene import Scene

Legend = list[tuple[str, str]]

# (share of the way from the background to the peak, colour, opacity)
_SHELLS = ((0.75, "#5c126e", 1.0), (0.5, "#cc4778", 0.5), (0.25, "#fdca26", 0.25))
_SKIN, _UNSEEN = "#a9c0d2", "#777777"
_MOST_LEGEND_TISSUES = 12


def as_grid(mesh: Mesh, **fields: Floats | None) -> Any:
    kind = pyvista.CellType.TETRA if mesh.dim == 3 else pyvista.CellType.TRIANGLE
    grid = pyvista.UnstructuredGrid({kind: mesh.cells}, mesh.points)
    for name, values in fields.items():
        if values is not None:
            grid.point_data[name] = values
    return grid


def add_surroundings(plotter: Any, scene: Scene, legend: Legend) -> None:
    """Add the skin, the instrument, axes, and a legend that continues `legend`; aim the view."""
    points = scene.points()
    size = float(np.linalg.norm(np.ptp(points, axis=0))) or 1.0
    dim = 3 if scene.mesh is None else scene.mesh.dim
    if scene.mesh is not None and dim == 3:
        _add_skin(plotter, scene.mesh)
    legend = legend + _add_instrument(plotter, scene, size)
    plotter.set_background("white")
    if dim == 2:
        plotter.view_xy()
    else:
        plotter.view_vector(VIEW_FROM, viewup=(0, 0, 1))
    font_size = plotter.window_size[1] // 45
    add_rulers(plotter, points, dim, font_size)
    _add_legend(plotter, legend, font_size)


def add_coloured(plotter: Any, surface: Any, values: Floats, **options: Any) -> None:
    """Add a surface that carries the array "values", with a colour bar for all `values`."""
    bar = {"title": style.YIELD_LABEL + "\n", "color": "black", "fmt": "%.2g", "n_labels": 3}
    bar["title_font_size"] = bar["label_font_size"] = plotter.window_size[1] // 50
    plotter.add_mesh(
        surface,
        scalars="values",
        cmap=style.YIELD_COLOURS,
        clim=style.colour_limits(values),
        scalar_bar_args={**bar, "width": 0.2, "position_x": 0.76, "position_y": 0.05},
        **options,
    )


def _surface(grid: Any) -> Any:
    # PyVista's own method for this has different names and defaults from version to version.
    from vtkmodules.vtkFiltersGeometry import vtkGeometryFilter

    extractor = vtkGeometryFilter()
    extractor.SetInputData(grid)
    extractor.Update()
    return pyvista.wrap(extractor.GetOutput())


def _add_skin(plotter: Any, mesh: Mesh) -> None:
    skin = _surface(as_grid(mesh))
    plotter.add_mesh(
        skin, color=_SKIN, opacity=0.16, ambient=0.2, smooth_shading=True, split_sharp_edges=True
    )
    # A cylinder's rims or a box's edges show the shape; a rough surface's stray creases do not.
    creases = skin.extract_feature_edges(80, non_manifold_edges=False, manifold_edges=False)
    if creases.n_cells >= creases.n_points > 0:
        plotter.add_mesh(creases, color="#8a969e", line_width=2)


def _add_instrument(plotter: Any, scene: Scene, size: float) -> Legend:
    legend = []
    for name, optodes, colour, marker in (
        ("Sources", scene.sources, style.SOURCE_COLOUR, pyvista.Sphere(radius=0.008 * size)),
        ("Detectors", scene.detectors, style.DETECTOR_COLOUR, pyvista.Cube().scale(0.0128 * size)),
    ):
        if optodes is not None:
            points = pyvista.PolyData(optodes.positions)
            plotter.add_mesh(
                points.glyph(geom=marker, orient=False, scale=False), color=colour, ambient=0.3
            )
            legend.append((f"{name} ({len(optodes)})", colour))
    if scene.cameras is not None:
        lines = scene.camera_lines().reshape(-1, 3)
        plotter.add_lines(lines, color=style.CAMERA_COLOUR, width=2)
        legend.append((f"Cameras ({len(scene.cameras.positions)})", style.CAMERA_COLOUR))
    return legend


def _add_legend(plotter: Any, legend: Legend, font_size: int) -> None:
    for row, (text, colour) in enumerate(legend):
        for left, words, ink, scale in ((0.77, "\N{BULLET}", colour, 2.6), (0.8, text, "black", 1)):
            place = (left, 0.9 - 0.045 * row)
            actor = plotter.add_text(words, position=place, color=ink, viewport=True)
            actor.prop.font_size = round(scale * font_size)
            actor.prop.justification_vertical = "center"


def _add_isosurfaces(plotter: Any, mesh: Mesh, values: Floats, seen: Floats | None) -> Legend:
    grid = as_grid(mesh, values=values, seen=np.ones(len(values)) if seen is None else seen)
    background, peak = np.quantile(values[mesh.vertices], [0.5, 1])
    legend, any_unseen = [], False
    for share, colour, opacity in _SHELLS if peak - background > 1e-6 * abs(peak) else ():
        level = background + share * (peak - background)
        shell = grid.contour([level], scalars="values")
        unseen, well_seen = shell.clip_scalar(scalars="seen", value=POORLY_SEEN, both=True)
        for part, ink, cover in ((well_seen, colour, opacity), (unseen, _UNSEEN, opacity / 2)):
            if part.n_cells:
                plotter.add_mesh(part, color=ink, opacity=cover, smooth_shading=True, ambient=0.25)
        legend.append((f"Yield {level:.2g} /mm", colour))
        any_unseen |= unseen.n_cells > 0
    return legend + [("Poorly seen", _UNSEEN)] * any_unseen


def _add_tissues(plotter: Any, mesh: Mesh) -> Legend:
    if mesh.cell_labels is None:
        return []
    grid, colours = as_grid(mesh), style.tissue_colours(mesh.cell_labels)
    for label, colour in colours.items():
        inside = mesh.cell_labels == label
        share = mesh.cell_volumes[inside].sum() / mesh.cell_volumes.sum()
        # Large tissues are the clearest, as they hide the small ones.
        opacity = 1.0 if mesh.dim == 2 else np.clip(0.02 / share, 0.1, 0.6)
        border = _surface(grid.extract_cells(inside))
        plotter.add_mesh(border, color=colour, opacity=opacity, ambient=0.5, diffuse=0.5)
    return [(f"Label {label}", colour) for label, colour in colours.items()][:_MOST_LEGEND_TISSUES]


def _render(scene: Scene, path: str) -> None:
    plotter = pyvista.Plotter(off_screen=True, window_size=[1600, 1200])
    mesh, legend = scene.mesh, []
    if mesh is not None and scene.values is None:
        legend = _add_tissues(plotter, mesh)
    elif mesh is not None and scene.values is not None:
        if mesh.dim == 2:
            add_coloured(plotter, as_grid(mesh, values=scene.values), scene.values, lighting=False)
        else:
            legend = _add_isosurfaces(plotter, mesh, scene.values, scene.sensitivity)
    add_surroundings(plotter, scene, legend)
    plotter.screenshot(path)


if __name__ == "__main__":
    _render(pickle.load(sys.stdin.buffer), sys.argv[1])
