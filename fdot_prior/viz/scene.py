"""What a 3D view shows, as plain arrays."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdot_prior.analysis.peaks import ball_radius
from fdot_prior.analysis.result import Result
from fdot_prior.arrays import Floats
from fdot_prior.light.optodes import Optodes
from fdot_prior.mesh.mesh import Mesh
from fdot_prior.viz.anatomy import Structure
from fdot_prior.viz.colour_scale import ColourScale


class CameraFrames(NamedTuple):
    """Cameras in mm: `positions` and `directions` are (count, 3), `corners` (count, 4, 3).

    The corners go round the camera's field of view.
    """

    positions: Floats
    directions: Floats
    corners: Floats


class FaintInclusion(NamedTuple):
    """It is shown at `level`, near its own peak, within `reach` of its centre."""

    number: int
    center: Floats
    reach: float
    level: float


@dataclass(frozen=True, eq=False)
class Scene:
    """A body with nodal `values` and their `scale`, or else with its labels, and the instrument.

    Attributes:
        glowing: The cells that carry `values` and `sensitivity`, if not those of `mesh`.
    """

    mesh: Mesh | None
    values: Floats | None = None
    sources: Optodes | None = None
    detectors: Optodes | None = None
    sensitivity: Floats | None = None
    cameras: CameraFrames | None = None
    scale: ColourScale | None = None
    anatomy: Sequence[Structure] = ()
    glowing: Mesh | None = None
    faint: Sequence[FaintInclusion] = ()

    @classmethod
    def of(cls, result: Result, scale: ColourScale, anatomy: Sequence[Structure] = ()) -> "Scene":
        """Where the organs are shown as such, the surfaces are those of the excess."""
        image = result.finest
        optodes = result.sources if result.sources.are_real else None, result.detectors
        mesh, values = image.mesh, image.values
        if mesh.dim == 2:
            return cls(mesh, values, *optodes, image.sensitivity, scale=scale)
        level = result.summary.get("background", 0.0)
        if image.baseline is not None and anatomy:
            values, scale, level = values - image.baseline, scale.of_excess(result), 0.0
        faint = list(_faint_inclusions(result, values, level, scale))
        # Only cells that a surface passes through are sent to the renderer.
        bands = np.digitize(values, sorted([*scale.levels, *(each.level for each in faint)]))
        corners = bands.astype(np.uint8).take(mesh.cells)
        glowing = Mesh(mesh.points, mesh.cells[(corners[:, 1:] != corners[:, :1]).any(axis=1)])
        body = Mesh(result.mesh.points, result.mesh.cells)
        return cls(body, values, *optodes, image.sensitivity, None, scale, anatomy, glowing, faint)

    def points(self) -> Floats:
        """All that has to be in view."""
        parts = [group.positions for group in (self.sources, self.detectors) if group is not None]
        if self.mesh is not None:
            parts.append(self.mesh.points[self.mesh.vertices])
        if self.cameras is not None:
            parts += [self.cameras.positions, self.cameras.corners.reshape(-1, 3)]
        return np.vstack(parts)

    def camera_lines(self) -> Floats:
        """(segments, 2, 3): each camera's frame, and a line along its viewing direction."""
        assert self.cameras is not None
        positions, directions, corners = self.cameras
        frames = np.stack([corners, np.roll(corners, 1, axis=1)], axis=2).reshape(-1, 2, 3)
        reach = 0.25 * np.linalg.norm(corners[:, 2] - corners[:, 0], axis=1, keepdims=True)
        tips = positions + reach * directions / np.linalg.norm(directions, axis=1, keepdims=True)
        return np.vstack([frames, np.stack([positions, tips], axis=1)])


def _faint_inclusions(
    result: Result, values: Floats, background: float, scale: ColourScale
) -> Iterator[FaintInclusion]:
    """Those that stay below the opaque surface, and so would hardly show."""
    points = result.finest.mesh.points
    for number, each in enumerate(result.summary["inclusions"], 1):
        if scale.levels and each.get("tissue") is None and not each["poorly_seen"]:
            center, radius = np.array(each["center"]), ball_radius(each["volume"], 3)
            peak = values[np.linalg.norm(points - center, axis=1) < radius].max(initial=background)
            if background < peak < 1.1 * scale.levels[0]:
                yield FaintInclusion(
                    number, center, 2 * radius, float(0.7 * peak + 0.3 * background)
                )
