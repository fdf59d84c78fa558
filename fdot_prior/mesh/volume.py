"""A voxel image, such as an MRI or CT scan."""

from dataclasses import dataclass

import numpy as np

from fdot_prior.arrays import Floats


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

    def positions(self, indices: Floats) -> Floats:
        """(points, 3) in mm, for (points, 3) of indices."""
        return indices @ self.affine[:3, :3].T + self.affine[:3, 3]
