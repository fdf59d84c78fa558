"""A voxel image, such as an MRI or CT scan."""

from dataclasses import dataclass, replace

import numpy as np

from fdot_prior.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Volume:
    """`voxels[i, j, k]` is centred on the point `affine @ (i, j, k, 1)`, in mm.

    Attributes:
        to_viewer: The affine map from these coordinates to those in which a viewer shows the
            file: mm towards right, anterior and superior (RAS). None if the file does not say.
        is_labels: The values name tissues, so they must not be interpolated.
    """

    voxels: Floats
    affine: Floats
    to_viewer: Floats | None = None
    is_labels: bool = False

    @property
    def spacing(self) -> Floats:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def voxel_volume(self) -> float:
        return abs(float(np.linalg.det(self.affine[:3, :3])))

    def indices(self, points: Floats) -> Floats:
        """(3, points): where (points, 3) lie among the voxels, whose centres are whole numbers."""
        to_voxel = np.linalg.inv(self.affine)
        return to_voxel[:3, :3] @ points.T + to_voxel[:3, 3:]

    def positions(self, indices: Floats | Ints) -> Floats:
        """(points, 3) in mm, for (points, 3) of indices."""
        return (self.affine[:3, :3] @ indices.T.astype(float) + self.affine[:3, 3:]).T

    def in_frame_of(self, other: "Volume | None") -> "Volume":
        """In the coordinates of `other`, such that both lie as a viewer shows them."""
        if other is None or other.to_viewer is None or self.to_viewer is None:
            return self
        change = np.linalg.solve(other.to_viewer, self.to_viewer)
        return replace(self, affine=change @ self.affine, to_viewer=other.to_viewer)
