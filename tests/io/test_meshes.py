"""What holds for every format."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mesh_files import NAMES, TEXTS, block, write

from fdot_prior.errors import InputError
from fdot_prior.io.meshes.reader import read_mesh

each_format = pytest.mark.parametrize("name", NAMES)


@each_format
@given(seed=st.integers(0, 2**16), dim=st.sampled_from([2, 3]))
def test_any_numbering_and_orientation_is_kept(tmp_path_factory, name, seed, dim):
    rng = np.random.default_rng(seed)
    points, cells = block(2, dim)
    points = np.vstack([points, [0.5, 0.5, 0]]) * rng.uniform(1e-3, 1e3)
    order = rng.permutation(len(points))
    points, cells = points[order], rng.permuted(np.argsort(order)[cells], axis=1)
    mesh = read_mesh(write(tmp_path_factory.mktemp("mesh"), name, points, cells), "cm")
    np.testing.assert_array_equal(mesh.points, 10 * points)
    np.testing.assert_array_equal(mesh.cells, cells)
    assert mesh.cell_labels.tolist() == [7] * len(cells)
    assert mesh.unit == "cm"


@each_format
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_saved_on_windows(tmp_path, name, encoding):
    points, cells = block()
    path = write(tmp_path, name, points, cells)
    path.write_bytes(path.read_text().rstrip().replace("\n", " \r\n\r\n").encode(encoding))
    np.testing.assert_array_equal(read_mesh(path).cells, cells)


@each_format
@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ([-1, 1, 4, 13], "no node 0"),
        ([0, 1, 4, 27], "no node 28"),
        ([0, 1, 3, 4], "nodes 1, 2, 4, 5 is flat"),
        ([0, 1, 1, 13], "is flat"),
    ],
)
def test_a_bad_cell_is_named_by_its_line(tmp_path, name, cell, cause):
    points, cells = block()
    cells[20] = cell
    path = write(tmp_path, name, points, cells)
    with pytest.raises(InputError, match=cause) as caught:
        read_mesh(path)
    line = int(re.search(r"line (\d+)", str(caught.value))[1])
    text = path.read_text().splitlines()[line - 1].replace(",", "")
    assert " ".join(str(node + 1) for node in cell) in text


@each_format
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
def test_a_coordinate_must_be_finite(tmp_path, name, value):
    points, cells = block()
    points[5, 0] = value
    with pytest.raises(InputError, match=r"(line \d+|node 6): a coordinate is"):
        read_mesh(write(tmp_path, name, points, cells))


@each_format
def test_a_surface_is_refused(tmp_path, name):
    points, _ = block()
    path = write(tmp_path, name, points, np.array([[0, 9, 3], [0, 9, 1]]))
    if name == "toast.msh":
        path.write_text(path.read_text().replace("]", " 0]").replace(" 0]", " 1]", 1))
    with pytest.raises(InputError, match="only a surface"):
        read_mesh(path)


@each_format
@given(share=st.floats(0, 0.9))
def test_a_file_cut_short_is_refused(tmp_path_factory, name, share):
    path = write(tmp_path_factory.mktemp("mesh"), name, *block(3))
    text = path.read_text()
    # An Abaqus deck has no counts, so it must be cut inside a row to show.
    path.write_text(re.sub(r", \d+\n?\Z", "", text[: int(share * len(text))]))
    with pytest.raises(InputError, match=name):
        read_mesh(path)


@each_format
@given(place=st.floats(0, 1), word=st.sampled_from(["", "-1", "x", "1.5", "9" * 30, "nan", "\n"]))
def test_a_damaged_word_never_gives_a_traceback(tmp_path_factory, name, place, word):
    path = write(tmp_path_factory.mktemp("mesh"), name, *block(1))
    words = re.split(r"([\w.]+)", path.read_text())
    words[1 + 2 * int(place * (len(words) // 2 - 1))] = word
    path.write_text("".join(words))
    try:
        assert read_mesh(path).cell_volumes.min() > 0
    except InputError as error:
        assert name in str(error)


@pytest.mark.parametrize("name", [name for name in TEXTS if name != "abaqus.inp"])
def test_a_count_past_the_limit_is_refused(tmp_path, name):
    path = write(tmp_path, name, *block())
    path.write_text(path.read_text().replace("27", "27000000000", 1))
    with pytest.raises(InputError, match="27,000,000,000 nodes are past the limit"):
        read_mesh(path)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.msh", "hello", "neither Gmsh"),
        ("a.stl", "solid", "only a surface"),
        ("a.txt", "1 2 3", "must end in"),
        ("a.vtu", "", "empty"),
        ("a.vtu", "<VTKFile", "cannot be read as an unstructured VTK"),
        ("a.vtk", "# vtk\nx\nASCII\nDATASET POLYDATA\n", "only a surface"),
        ("a.vtk", "# vtk\nx\nASCII\nPOINTS 99000000000 float\n", "past the limit"),
        ("a.xdmf", "<Xdmf><Domain/></Xdmf>", "no Geometry"),
        ("a.meshb", "1234", "cannot be read as Medit"),
    ],
)
def test_other_files_are_refused_without_printing(tmp_path, capfd, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        read_mesh(tmp_path / name)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("file", "nodes", "cells", "volume", "labels"),
    [
        ("meshes/box.msh", 358, 1105, 1, {4}),
        ("meshes/cuubat.msh", 419, 1391, 2, {25}),
        ("meshes/mesh.mesh", 69, 224, 1, {0}),
        ("meshes/quadratic_sphere_tet.msh", 1310, 722, np.pi / 6, None),
        ("meshes/circle_blob.msh", 10801, 21280, np.pi * 25**2, None),
        ("meshes/cyl-w-voids-two-mats.inp", 912, 526, None, {1, 2}),
        ("meshes/troublesome_mesh.vtk", 404, 724, None, None),
        ("toast/cyl2.msh", 9043, 45438, np.pi * 25**2 * 50, {0}),
        ("nirfast/fl/cylinder_fl", 12695, 63810, np.pi * 43**2 * 60, {0}),
        ("nirfast/circle_fl_legacy/circle2000_86_fl.param", 1785, 3418, np.pi * 43**2, {0}),
        ("nirfast/mouse_head_3d/Mouse_head_mesh.node", 5524, 28405, None, {0, 1, 2, 3}),
    ],
)
def test_outside_meshes(outside_data, file, nodes, cells, volume, labels):
    mesh = read_mesh(outside_data / file)
    assert (len(mesh.points), len(mesh.cells)) == (nodes, cells)
    assert volume is None or mesh.cell_volumes.sum() == pytest.approx(volume, rel=0.04)
    assert labels == (None if mesh.cell_labels is None else set(mesh.cell_labels))


@pytest.mark.parametrize(
    ("file", "cause"),
    [("meshes/3d_surface_1.inp", "only a surface"), ("toast/vox32_2blobs.msh", "voxel cells")],
)
def test_outside_refusals(outside_data, file, cause):
    with pytest.raises(InputError, match=cause):
        read_mesh(outside_data / file)
