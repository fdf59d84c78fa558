import zlib

import nibabel
import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from fdot_prior.errors import InputError
from fdot_prior.io.meshes.reader import read_mesh
from fdot_prior.io.volumes import read_volume

VOXELS = np.arange(24, dtype=np.int16).reshape(2, 3, 4)
# The image's first axis runs along y, and its second along -x.
AFFINE = np.array([[0, -2, 0, 10], [0.5, 0, 0, 20], [0, 0, 3, 30], [0, 0, 0, 1]])
HEADER = """ObjectType = Image
NDims = 3
DimSize = 2 3 4
ElementSpacing = 0.5 2 3
TransformMatrix = 0 1 0 -1 0 0 0 0 1
Offset = 10 20 30
ElementType = MET_SHORT
"""


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
@pytest.mark.parametrize(("unit", "mm"), [("unknown", 1), ("meter", 1e3), ("micron", 1e-3)])
def test_nifti(tmp_path, name, unit, mm):
    image = nibabel.Nifti1Image(VOXELS[..., None], AFFINE)
    image.header.set_xyzt_units(unit)
    image.header.set_slope_inter(2, 1)
    image.to_filename(path := tmp_path / name)
    volume = read_volume(path)
    np.testing.assert_array_equal(volume.voxels, 2 * VOXELS + 1)
    np.testing.assert_allclose(volume.affine[:3], mm * AFFINE[:3])
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="cannot be read as NIfTI"):
        read_volume(path)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize(("order", "origin"), [("<", "Position"), (">", "Origin")])
@pytest.mark.parametrize("data", ["LOCAL", "the voxels.raw"])
def test_metaimage(tmp_path, compressed, order, origin, data):
    content = VOXELS.astype(order + "i2").tobytes("F")
    content = zlib.compress(content) if compressed else content
    header = HEADER.replace("Offset", origin) + (
        f"CompressedData = {compressed}\nElementByteOrderMSB = {order == '>'}\n"
        f"ElementDataFile = {data}\r\n"
    )
    (tmp_path / "the voxels.raw").write_bytes(content)
    (tmp_path / "a.mhd").write_bytes(header.encode() + content * (data == "LOCAL"))
    volume = read_volume(tmp_path / "a.mhd")
    np.testing.assert_array_equal(volume.voxels, VOXELS)
    np.testing.assert_array_equal(volume.affine, AFFINE)


def test_what_vtk_writes(tmp_path):
    import pyvista
    from vtkmodules.vtkIOImage import vtkMetaImageWriter

    image = pyvista.ImageData(dimensions=(2, 3, 4), spacing=(0.5, 2, 3), origin=(10, 20, 30))
    image["height"] = image.points @ [1, 10, 100]
    writer = vtkMetaImageWriter()
    writer.SetInputData(image)
    writer.SetFileName(str(tmp_path / "a.mhd"))
    writer.Write()
    volume = read_volume(tmp_path / "a.mhd")
    assert volume.voxels[1, 2, 1] == volume.affine @ [1, 2, 1, 1] @ [1, 10, 100, 0]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("= 2 3 4", "= 2 3 5", "cut short"),
        ("= 2 3 4", "= 2000 3000 4000", "past the limit"),
        ("= 2 3 4", "= 2 3 2 2", "one 2D or 3D image"),
        ("0.5 2 3", "0.5 0 3", "no size"),
        ("0.5 2 3", "0.5 2", "ElementSpacing"),
        ("MET_SHORT", "MET_STRING", "ElementType"),
        ("NDims = 3", "CompressedData = True", "damaged"),
        ("LOCAL", "lost.raw", "no such file"),
        ("ElementDataFile", "", "no ElementDataFile"),
    ],
)
def test_bad_metaimage(tmp_path, old, new, cause):
    header = (HEADER + "ElementDataFile = LOCAL\n").replace(old, new)
    (tmp_path / "a.mha").write_bytes(header.encode() + VOXELS.tobytes())
    with pytest.raises(InputError, match=cause):
        read_volume(tmp_path / "a.mha")


def test_the_mouse_image_overlays_its_mesh(outside_data):
    folder = outside_data / "nirfast/mouse_head_3d"
    volume = read_volume(folder / "Mouse_head_example.mha")
    mesh = read_mesh(folder / "Mouse_head_mesh.node")
    centres = mesh.points[mesh.cells].mean(axis=1)
    indices = nibabel.affines.apply_affine(np.linalg.inv(volume.affine), centres)
    brightness = map_coordinates(volume.voxels, indices.T, order=1)
    in_mesh = brightness @ mesh.cell_volumes
    assert in_mesh / (volume.voxels.sum() * abs(np.linalg.det(volume.affine))) > 0.8
