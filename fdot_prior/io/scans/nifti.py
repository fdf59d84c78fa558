"""NIfTI volumes."""

from pathlib import Path

import numpy as np

from fdot_prior.errors import InputError, bad_input
from fdot_prior.findings import report
from fdot_prior.io.scans.voxel_data import FROM_LPS, Stored, checked_shape

_MILLIMETRES_PER = {"unknown": 1.0, "mm": 1.0, "meter": 1000.0, "micron": 0.001}


def read_nifti(path: Path) -> Stored:
    import nibabel

    try:
        image = nibabel.load(path)
        if not isinstance(image, nibabel.Nifti1Image):
            raise bad_input(path, "this is not a voxel image")
        shape = checked_shape(path, image.shape)
        if image.get_data_dtype().kind not in "iuf":
            raise bad_input(path, "the voxels are colours or complex; save one real value each")
        voxels = np.asarray(image.dataobj).reshape(shape)
        scale = _MILLIMETRES_PER[image.header.get_xyzt_units()[0]]
    except InputError:
        raise
    except Exception as error:  # nibabel, gzip and zlib each have errors of their own.
        detail = " ".join(str(error).split())[:200]
        raise bad_input(path, f"this cannot be read as NIfTI ({detail})") from None
    if image.header["sform_code"] or image.header["qform_code"]:
        return Stored(voxels, image.affine, (scale, scale, scale), scale)
    message = "it has no qform or sform, so its first voxel is put at the origin, as NIfTI says"
    report("scan-no-position", "note", f"{path.name}: {message}")
    # The standard gives these axes no directions. 3D Slicer and ITK-SNAP take them as LPS.
    x, y, z = (scale * sign for sign in FROM_LPS)
    return Stored(voxels, np.diag([*(*image.header.get_zooms(), 1)[:3], 1.0]), (x, y, z), scale)
