"""A voxel image, such as an MRI or CT scan."""

from dataclasses import dataclass

from fdot_prior.arrays import Floats


@dataclass(frozen=True, eq=False)
class Volume:
    """`voxels[i, j, k]` is centred on the point `affine @ (i, j, k, 1)`, in mm."""

    voxels: Floats
    affine: Floats
