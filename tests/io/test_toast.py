from itertools import combinations

import numpy as np
import pytest
from mesh_files import lines

from fdot_prior.errors import InputError
from fdot_prior.instrument.camera.geometry import Camera
from fdot_prior.io.meshes.reader import read_mesh
from fdot_prior.io.toast import read_qm

SQUARE = """Made by hand
MeshData 5.0

NodeList 4 1
B[0 0]R2
R[1 0]R2
N[0 1]
B[1e0 1]R3

ElementList 2
{}

[ParameterList]
Size 4
Data
0.01 0.3 1.4
Surface Circle
"""
QM = """QM file
Dimension 2

SourceList 2 fixed
3 4
0 -2

MeasurementList 3
1 0
2 0
3 0

LinkList
3: 2 0
 1
1: 1
"""


@pytest.mark.parametrize(
    ("elements", "labels"),
    [
        ("o 1 2 3\na 2 3 4", [2, -1]),
        ("1 1 2 3\n15 2 3 4", [2, -1]),
        ("o 1 2 3 R5\no 2 3 4 R6", [5, 6]),
        ("o 1 2 3\no 2 3 4 R6", [0, 6]),
    ],
)
def test_letters_and_regions(tmp_path, elements, labels):
    (path := tmp_path / "a.msh").write_text(SQUARE.format(elements))
    mesh = read_mesh(path)
    assert mesh.cells.tolist() == [[0, 1, 2], [1, 2, 3]]
    assert mesh.cell_labels.tolist() == labels


@pytest.mark.parametrize("elements", ["o 1 2 3 R6\no 2 3 4 R6", "o 1 2 3 R0\no 2 3 4 R6"])
def test_a_single_region_of_the_elements_does_not_hide_those_of_the_nodes(tmp_path, elements):
    (path := tmp_path / "a.msh").write_text(SQUARE.format(elements).replace("N[0 1]", "N[0 1]R4"))
    assert read_mesh(path).node_labels.tolist() == [2, 2, 4, 3]


def test_an_extrapolation_layer_is_refused(tmp_path):
    (path := tmp_path / "a.msh").write_text(SQUARE.format("o 1 2 3\no 2 3 4").replace("N[", "X["))
    with pytest.raises(InputError, match="line 7: the mesh has an extrapolation layer"):
        read_mesh(path)


def test_the_edge_order_of_a_second_order_tetrahedron(tmp_path):
    corners = np.eye(4)[:, 1:]
    points = np.array([*corners, *((a + b) / 2 for a, b in combinations(corners, 2))])
    (path := tmp_path / "a.msh").write_text(
        f"MeshData 5.0\nNodeList 10 1\n{lines(points, 'B[{row}]')}"
        "ElementList 1\ng 1 2 3 4 5 6 7 8 9 10"
    )
    mesh, linear = read_mesh(path), points @ [1, 10, 100]
    np.testing.assert_array_equal(mesh.on_all_nodes(linear[:4]), linear)
    assert mesh.cell_labels is None


def qm(tmp_path, old="", new=""):
    (path := tmp_path / "a.qm").write_text(QM.replace(old, new))
    return read_qm(path)


def test_optodes_and_wrapped_links(tmp_path):
    layout = qm(tmp_path)
    assert layout.sources.positions.tolist() == [[3, 4, 0], [0, -2, 0]]
    assert (layout.sources.placement, layout.detectors.ids) == ("surface", ("1", "2", "3"))
    assert layout.links.pairs.tolist() == [[0, 2], [0, 0], [0, 1], [1, 1]]


@pytest.mark.parametrize("spare", [" 0", " 0 1 0 7", " POINT", " COSINE 2.0 3.0"])
def test_what_follows_a_position_is_passed_over(tmp_path, spare):
    sources = qm(tmp_path, "3 4", "3 4" + spare).sources
    assert sources.positions.tolist() == [[3, 4, 0], [0, -2, 0]]


def test_toasts_images_are_ours_with_the_axis_pointing_down():
    """Its pixel (i, j) lies at i x + j (x cross z), for the gantry's axis x and the view z."""
    x, z, rows, columns = np.array([0.0, 0, 1]), np.array([-0.6, 0.8, 0]), 4, 3
    i, j = np.indices((rows, columns)).reshape(2, -1, 1)
    starts = (i - (rows - 1) / 2) * x + (j - (columns - 1) / 2) * np.cross(x, z)
    camera = Camera((0, 0, 0), tuple(z), tuple(-x), (columns, rows), (1, 1))
    np.testing.assert_allclose(camera.rays()[0], starts, atol=1e-12)


def test_default_beams_aim_at_the_origin(tmp_path):
    sources = qm(tmp_path, "fixed", "external default").sources
    assert sources.placement == "beam"
    np.testing.assert_allclose(sources.directions, [[-0.6, -0.8, 0], [0, 1, 0]])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("fixed", "external", "line 5: an external optode needs a direction"),
        ("\n 1\n", "\n 3\n", "line 15: there is no detector 3"),
        ("\n 1\n", "\n", "line 14: 3 detectors are announced, but 2"),
        ("1: 1", "", "2 sources' link lists are announced"),
        ("List 3", "List 4", "line 8: 4 optodes are announced"),
        ("Dimension 2", "Dimension 3", "line 5: 2 numbers"),
        ("LinkList", "", "line 14"),
    ],
)
def test_bad_optodes(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        qm(tmp_path, old, new)


def test_outside_files(outside_data):
    rings = read_qm(outside_data / "toast/cyl_5ring.qm")
    assert rings.links.pairs.tolist() == [[s, d] for s in range(80) for d in range(80)]
    np.testing.assert_allclose(np.hypot(*rings.detectors.positions.T[:2]), 25, rtol=1e-4)
    views = read_qm(outside_data / "toast/circle200_8x8x3_z0.qm").detectors
    np.testing.assert_allclose(views.directions, -views.positions / 200, atol=0.01)
