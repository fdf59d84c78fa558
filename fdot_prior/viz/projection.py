"""projection.png: the maximum of the yield along two axes, over the whole body."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from scipy.ndimage import gaussian_filter, zoom

from fdot_prior.arrays import Bools, Floats
from fdot_prior.inverse.sensitivity import POORLY_SEEN
from fdot_prior.mesh.mesh import Mesh
from fdot_prior.mesh.sampling import on_voxels, rasterise
from fdot_prior.viz.colour_scale import ColourScale
from fdot_prior.viz.panels import Panel, PanelRow, draw_rows
from fdot_prior.viz.plane import frame_plane, is_turned, view_size
from fdot_prior.viz.scan import sample
from fdot_prior.viz.section import in_plane_axes
from fdot_prior.viz.slices import Slicer
from fdot_prior.viz.style import Target

_VOXELS, _ZOOM = 230_000, 3
_BODY_GREY, _BONE_GREY = 0.9, 0.45


def draw_projection(slicer: Slicer, target: Target) -> None:
    draw_rows(*projections(slicer), False, target)


def projections(slicer: Slicer) -> tuple[list[PanelRow], Sequence[Patch]]:
    """Rows and legend. Only what the readings see counts. The excess follows, given a baseline."""
    result, mesh = slicer.result, slicer.result.mesh
    body = mesh.points[mesh.vertices]
    lengths = np.ptp(body, axis=0)
    spacing = float(
        max(
            np.cbrt(mesh.node_volumes.sum() / _VOXELS),
            np.cbrt(lengths.prod() / _VOXELS / 20),
            lengths.max() / 600,
        )
    )
    sensitivity = rasterise(mesh, result.sensitivity, spacing, outside=np.nan)
    inside, seen = np.isfinite(sensitivity.voxels), sensitivity.voxels >= POORLY_SEEN
    low = sensitivity.affine[:3, 3] - spacing / 2
    corners = np.array([low, low + spacing * np.array(inside.shape)])
    bone = np.zeros(inside.shape)
    for part in slicer.anatomy:
        if part.is_bone:
            bone[inside] = np.nan_to_num(
                sample(part.share, sensitivity.positions(np.argwhere(inside)))
            )

    def draw(voxels: Floats, scale: ColourScale, axis: int, turned: bool, ax: Axes) -> None:
        def flat(image: Floats) -> Floats:
            return zoom(
                image if turned else image.T, _ZOOM, order=1, mode="nearest", grid_mode=True
            )

        def smooth(mask: Bools) -> Floats:
            blurred = gaussian_filter(1.0 * mask.any(axis=axis), 0.9, mode="nearest")
            return (5 * flat(blurred)[..., None] - 2).clip(0, 1)

        frame_plane(ax, body, axis, turned)
        shadow = flat(1 - np.exp(-spacing * bone.sum(axis=axis) / 2))[..., None]
        lit = smooth(seen)
        highest = flat(np.where(seen, voxels, scale.low).max(axis=axis))
        colours = scale.colours()((highest - scale.low) / (scale.high - scale.low))[..., :3]
        # Bone darkens the pale body, and shows faintly through the dark colours.
        pixels = lit * (colours + 0.18 * shadow * (1 - colours))
        pixels += (1 - lit) * (_BODY_GREY + shadow * (_BONE_GREY - _BODY_GREY))
        extent = tuple(corners[:, in_plane_axes(axis, turned)].T.ravel())
        shown = (1 + smooth(inside) * (pixels - 1)).clip(0, 1)
        ax.imshow(shown.astype(np.float32), origin="lower", extent=extent, interpolation="nearest")

    def panel(voxels: Floats, scale: ColourScale, axis: int) -> Panel:
        turned = is_turned(body, axis)
        size = view_size(body, axis, turned)
        return Panel(
            f"Maximum along {'xyz'[axis]}", size, partial(draw, voxels, scale, axis, turned)
        )

    image = result.finest
    fields = [("", image.values, slicer.scale)]
    if image.baseline is not None:
        excess = ("Beyond the tissues and the background", image.values - image.baseline)
        fields = [
            (f"All {slicer.scale.words.image}", *fields[0][1:]),
            (*excess, slicer.scale.of_excess(result)),
        ]
    rows = []
    for heading, values, scale in fields:
        # Most cells are dark or unseen, and need no painting.
        shows = (np.abs(values) > 1e-3 * scale.high) & (image.sensitivity > POORLY_SEEN / 2)
        shown = Mesh(image.mesh.points, image.mesh.cells[shows[image.mesh.cells].any(axis=1)])
        voxels = on_voxels(shown, values, sensitivity).voxels
        axes = 2 - np.argsort(lengths.round()[::-1], kind="stable")[:2]
        panels = [panel(voxels, scale, int(axis)) for axis in axes]
        if sum(each.size[0] for each in panels) < 4.5 * panels[0].size[1]:
            rows.append(PanelRow(heading, panels, scale))
        else:
            rows += [PanelRow(heading, panels[:1], scale), PanelRow("", panels[1:], scale)]
    legend = [Patch(facecolor=str(_BODY_GREY), label="Poorly seen")] * (not seen[inside].all())
    legend += [Patch(facecolor=str(_BONE_GREY + 0.1), label="Skeleton")] * bool(bone.any())
    return rows, legend
