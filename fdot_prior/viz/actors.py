"""Put a scene into a PyVista plotter."""

from collections.abc import Sequence

import numpy as np
import pyvista
from scipy.spatial import KDTree

from fdot_prior.arrays import Floats
from fdot_prior.inverse.sensitivity import POORLY_SEEN
from fdot_prior.mesh.mesh import Mesh
from fdot_prior.viz import style
from fdot_prior.viz.anatomy import Structure
from fdot_prior.viz.colour_scale import ColourScale
from fdot_prior.viz.rulers import Labels, add_rulers, view_from
from fdot_prior.viz.scene import Scene

Legend = list[tuple[str, str]]

# Of the surfaces of equal yield, from the inmost.
_OPACITIES = (1.0, 0.22, 0.11)
_BODY, _UNSEEN = "#a9c0d2", "#777777"
_MOST_LEGEND_TISSUES = 12


def as_grid(mesh: Mesh, **fields: Floats | None) -> pyvista.UnstructuredGrid:
    kind = pyvista.CellType.TETRA if mesh.dim == 3 else pyvista.CellType.TRIANGLE
    # VTK would take the edge between two cells of opposite orientation for a crease.
    cells, inverted = mesh.cells.copy(), mesh.signed_volumes() < 0
    cells[inverted, :2] = cells[inverted, 1::-1]
    counted = np.insert(cells, 0, mesh.dim + 1, axis=1).ravel()
    grid = pyvista.UnstructuredGrid(counted, np.full(len(cells), kind, np.uint8), mesh.points)
    for name, values in fields.items():
        if values is not None:
            grid.point_data[name] = values
    return grid


def add_surroundings(
    plotter: pyvista.Plotter, scene: Scene, legend: Legend
) -> tuple[Legend, Labels]:
    """Add the surface, the instrument, axes and a legend, and aim the view.

    Returns the whole legend, which continues `legend`, and the axes' labels.
    """
    points = scene.points()
    size = float(np.linalg.norm(np.ptp(points, axis=0))) or 1.0
    dim = 3 if scene.mesh is None else scene.mesh.dim
    if scene.mesh is not None and dim == 3:
        _add_body(plotter, scene.mesh)
    legend = legend + _add_instrument(plotter, scene, size)
    plotter.set_background("white")
    if dim == 2:
        plotter.view_xy()
    else:
        plotter.view_vector(view_from(points), viewup=(0, 0, 1))
    font_size = plotter.window_size[0] // 62
    labels = add_rulers(plotter, points, dim, font_size)
    _add_legend(plotter, legend, font_size)
    return legend, labels


def add_coloured(
    plotter: pyvista.Plotter, surface: pyvista.DataSet, scale: ColourScale, **options: str | bool
) -> None:
    """Add a surface that carries the array "values", and its colour bar."""
    bar = {
        "title": scale.words.label(scale.words.kind) + "\n",
        "color": "black",
        "fmt": "%.2g",
        "n_labels": 3,
    }
    bar["title_font_size"] = bar["label_font_size"] = plotter.window_size[0] // 66
    plotter.add_mesh(
        surface,
        scalars="values",
        cmap=style.YIELD_COLOURS,
        clim=(scale.low, scale.high),
        scalar_bar_args={**bar, "width": 0.2, "position_x": 0.76, "position_y": 0.05},
        **options,
    )


def _surface(grid: pyvista.DataSet) -> pyvista.PolyData:
    # PyVista's own method for this has different names and defaults from version to version.
    from vtkmodules.vtkFiltersGeometry import vtkGeometryFilter

    extractor = vtkGeometryFilter()
    extractor.SetInputData(grid)
    extractor.Update()
    return pyvista.wrap(extractor.GetOutput())


def _add_body(plotter: pyvista.Plotter, mesh: Mesh) -> None:
    surface = _surface(as_grid(mesh))
    plotter.add_mesh(
        surface, color=_BODY, opacity=0.16, ambient=0.2, smooth_shading=True, split_sharp_edges=True
    )
    # A cylinder's rims or a box's edges show the shape; a rough surface's stray creases do not.
    creases = surface.extract_feature_edges(80, non_manifold_edges=False, manifold_edges=False)
    if creases.n_cells >= creases.n_points > 0:
        plotter.add_mesh(creases, color="#8a969e", line_width=2)


def _marker_radius(scene: Scene, size: float) -> float:
    """Dense optodes are drawn small, or they would hide the image."""
    groups = [group.positions for group in (scene.sources, scene.detectors) if group is not None]
    gaps = [np.median(KDTree(places).query(places, k=2)[0][:, 1]) for places in groups]
    return float(np.clip(0.08 * min(gaps, default=size), 0.003 * size, 0.006 * size))


def _add_instrument(plotter: pyvista.Plotter, scene: Scene, size: float) -> Legend:
    legend, radius = [], _marker_radius(scene, size)
    ball = pyvista.Sphere(radius=radius, theta_resolution=8, phi_resolution=6)
    for name, optodes, colour, marker in (
        ("Sources", scene.sources, style.SOURCE_COLOUR, ball),
        ("Detectors", scene.detectors, style.DETECTOR_COLOUR, pyvista.Cube().scale(1.6 * radius)),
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


def _add_legend(plotter: pyvista.Plotter, legend: Legend, font_size: int) -> None:
    for row, (text, colour) in enumerate(legend):
        for left, words, ink, scale in (
            (0.78, "\N{BULLET}", colour, 2.6),
            (0.805, text, "black", 1),
        ):
            place = (left, 0.9 - 2 * font_size * row / plotter.window_size[1])
            actor = plotter.add_text(
                style.plain_text(words), position=place, color=ink, viewport=True
            )
            actor.prop.font_size = round(scale * font_size)
            actor.prop.justification_vertical = "center"


def _add_anatomy(plotter: pyvista.Plotter, anatomy: Sequence[Structure]) -> Legend:
    for part in anatomy:
        grid = pyvista.ImageData(dimensions=part.share.voxels.shape)
        grid.point_data["share"] = part.share.voxels.ravel(order="F")
        # Thin bones are blurred to less than a half.
        border = grid.contour([0.4 if part.is_bone else 0.5], method="flying_edges")
        if border.n_cells:
            border.points = part.share.positions(np.asarray(border.points))
            opacity, ambient = (0.3, 0.45) if part.is_bone else (0.22, 0.35)
            plotter.add_mesh(
                border,
                color=part.colour,
                opacity=opacity,
                smooth_shading=True,
                ambient=ambient,
                diffuse=0.7,
            )
    return [(part.name, part.colour) for part in anatomy]


def _add_isosurfaces(plotter: pyvista.Plotter, scene: Scene) -> Legend:
    mesh, values, seen, scale = scene.glowing, scene.values, scene.sensitivity, scene.scale
    assert mesh is not None and values is not None and scale is not None
    if not len(mesh.cells):
        return []
    grid = as_grid(mesh, values=values, seen=np.ones(len(values)) if seen is None else seen)
    legend, any_unseen = [], False
    word = (
        "Excess" if scale.label.startswith("Excess") else scale.words.image.split()[0].capitalize()
    )
    for level, opacity in zip(scale.levels, _OPACITIES, strict=False):
        colour = scale.colour(level)
        shell = grid.contour([level], scalars="values")
        if not shell.n_cells:
            continue
        legend.append((f"{word} {level:.2g} {scale.words.suffix.strip()}", colour))
        unseen, well_seen = shell.clip_scalar(scalars="seen", value=POORLY_SEEN, both=True)
        for part, ink, cover in ((well_seen, colour, opacity), (unseen, _UNSEEN, opacity / 2)):
            if part.n_cells:
                plotter.add_mesh(
                    part, color=ink, opacity=cover, smooth_shading=True, ambient=0.5, diffuse=0.6
                )
        any_unseen |= unseen.n_cells > 0
    for each in scene.faint:
        shell = grid.contour([each.level], scalars="values")
        if shell.n_cells:
            shell["distance"] = np.linalg.norm(shell.points - each.center, axis=1)
            shell = shell.clip_scalar(scalars="distance", value=each.reach)
        if shell.n_cells:
            colour = scale.colour(each.level)
            plotter.add_mesh(shell, color=colour, smooth_shading=True, ambient=0.5, diffuse=0.6)
            if len(legend) < 2 * len(_OPACITIES):
                legend.append((f"Inclusion {each.number}: {each.level:.2g}", colour))
    return legend + [("Poorly seen", _UNSEEN)] * any_unseen


def _add_tissues(plotter: pyvista.Plotter, mesh: Mesh) -> Legend:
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
    legend = [(style.tissue_name(k, mesh.label_names.get(k)), ink) for k, ink in colours.items()]
    return legend[:_MOST_LEGEND_TISSUES]


def add_scene(plotter: pyvista.Plotter, scene: Scene) -> tuple[Legend, Labels]:
    """Returns what `add_surroundings` does."""
    mesh, values, scale = scene.mesh, scene.values, scene.scale
    if mesh is None:
        legend = []
    elif values is None or scale is None:
        legend = _add_tissues(plotter, mesh)
    elif mesh.dim == 2:
        legend = []
        add_coloured(plotter, as_grid(mesh, values=values), scale, lighting=False)
    else:
        legend = _add_isosurfaces(plotter, scene) + _add_anatomy(plotter, scene.anatomy)
    return add_surroundings(plotter, scene, legend)


def window_size(scene: Scene) -> list[int]:
    """In pixels. A body that lies flat needs less height."""
    lengths = np.ptp(scene.points(), axis=0)
    return [1600, 900 if lengths.max() > 2 * np.median(lengths) > 2 * lengths[2] - 1e-9 else 1200]
