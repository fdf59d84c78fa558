"""Write a voxel image as NIfTI-1."""

from pathlib import Path

from fdot_prior.geometry.volume import Volume


def write_nifti(path: Path, volume: Volume, description: str) -> None:
    """Both transforms are set, since viewers differ in which one they trust."""
    import nibabel

    image = nibabel.Nifti1Image(volume.voxels, volume.affine)
    image.set_qform(volume.affine, code="scanner")
    image.set_sform(volume.affine, code="scanner")
    image.header.set_xyzt_units("mm")
    image.header["descrip"] = description
    image.to_filename(path)
