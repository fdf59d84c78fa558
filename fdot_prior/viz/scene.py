"""What a 3D view shows, as plain arrays."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdot_prior.analysis.result import Result
from fdot_prior.arrays import Floats
from fdot_prior.light.optodes import Optodes
from fdot_prior.mesh.mesh import Mesh
from fdot_prior.viz.colour_scale import ColourScale


class CameraFrames(NamedTuple):
    """Cameras in mm: `positions` and `directions` are (count, 3), `corners` (count, 4, 3).

    The corners go round the camera's field of view.
    """

    positions: Floats
    directions: Floats
    corners: Floats


@dataclass(frozen=True, eq=False)
class Scene:
    """A body with nodal `values` and their `scale`, or else with its labels, and the instrument."""

    mesh: Mesh | None
    values: Floats | None = None
    sources: Optodes | None = None
    detectors: Optodes | None = None
    sensitivity: Floats | None = None
    cameras: CameraFrames | None = None
    scale: ColourScale | None = None

    @classmethod
    def of(cls, result: Result, scale: ColourScale) -> "Scene":
        image, optodes = result.finest, (result.sources, result.detectors)
        return cls(image.mesh, image.values, *optodes, image.sensitivity, scale=scale)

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
