"""The keywords of an Abaqus deck that change the body or its tissues."""

import numpy as np
import pytest
from mesh_files import abaqus, block, lines

from fdot_prior.errors import InputError
from fdot_prior.io.meshes.reader import read_mesh

POINTS, CELLS = block(1)
NODES = lines(POINTS, "{n}, {row}", ", ")
ELEMENTS = lines(CELLS + 1, "{n}, {row}", ", ").splitlines(keepends=True)
TWO_TISSUES = (
    f"*NODE\n{NODES}*ELEMENT, ELSET=MeshTetra3, TYPE=C3D4\n{''.join(ELEMENTS[:2])}"
    f"*ELEMENT, ELSET=MeshTetra7, TYPE=C3D4\n{''.join(ELEMENTS[2:])}"
)
ALL = "*ELSET, ELSET=MeshTetraAll\nMeshTetra3,MeshTetra7\n"


def read(folder, deck):
    (folder / "a.inp").write_text(deck)
    return read_mesh(folder / "a.inp")


@pytest.mark.parametrize(
    "ending",
    [
        ALL,
        ALL + "*ELEMENT, ELSET=MeshTri3, TYPE=S3R\n7,1,2,4\n*ELSET, ELSET=MeshTriAll\nMeshTetra3\n",
        ALL + "*SOLID SECTION, ELSET=MeshTetraAll, MATERIAL=a\n",
        "*ELSET, ELSET=EALL, GEN\n1, 6\n",
        "*ELSET, ELSET=All, GENERATE\n1,6\n*ELSET, ELSET=a3\n1,2\n*ELSET, ELSET=a7\n3,4,5,6\n",
    ],
)
def test_a_set_of_the_whole_body_does_not_hide_the_tissues(tmp_path, ending):
    assert read(tmp_path, TWO_TISSUES + ending).cell_labels.tolist() == [3, 3, 7, 7, 7, 7]


def test_included_lines_belong_to_the_keyword_above(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/nodes.inp").write_text(NODES)
    (tmp_path / "in/some.inp").write_text(f"{ELEMENTS[1]}*INCLUDE, INPUT=in/more.inp\n")
    (tmp_path / "in/more.inp").write_text(f"{ELEMENTS[2]}*ELEMENT, TYPE=C3D4, ELSET=T2\n")
    deck = (
        f"*NODE\n*INCLUDE, INPUT=in\\nodes.inp\n*ELEMENT, TYPE=C3D4, ELSET=T1\n{ELEMENTS[0]}"
        f"*INCLUDE, INPUT=in/some.inp\n{''.join(ELEMENTS[3:])}"
    )
    mesh = read(tmp_path, deck)
    np.testing.assert_array_equal(mesh.cells, CELLS)
    assert mesh.cell_labels.tolist() == [1, 1, 1, 2, 2, 2]
    (tmp_path / "in/some.inp").write_text("\n2, 1, 2, 3, 99\n")
    with pytest.raises(InputError, match=r"some\.inp, line 2: in element 2, there is no node 99"):
        read(tmp_path, deck)


def test_cylindrical_nodes_and_blank_fields(tmp_path):
    deck = "*Node, system=C\n1,,,0\n2,2,,0\n3,2,90,0\n4,1,180,3\n*Element, type=C3D4\n1,1,2,3,4"
    expected = [[0, 0, 0], [2, 0, 0], [0, 2, 0], [-1, 0, 3]]
    np.testing.assert_allclose(read(tmp_path, deck).points, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("system", "origin", "axes"),
    [
        ("5, 6, 7", [5, 6, 7], np.eye(3)),
        ("5, 6, 7, 5, 9, 1", [5, 6, 7], [[0, 1, 0], [-1, 0, 0], [0, 0, 1]]),
        ("1, 0, 0, 1, 0, 4\n3, 0, 9", [1, 0, 0], [[0, 0, 1], [1, 0, 0], [0, 1, 0]]),
        ("5, 6, 7\n*SYSTEM", [0, 0, 0], np.eye(3)),
    ],
)
def test_a_local_system(tmp_path, system, origin, axes):
    mesh = read(tmp_path, f"*SYSTEM\n{system}\n" + abaqus(POINTS, CELLS))
    np.testing.assert_allclose(mesh.points, origin + POINTS @ axes, atol=1e-12)


def assembly(*instances):
    listed = "".join(f"*Instance, name=I, part={text}\n*End Instance\n" for text in instances)
    return f"*Part, name=Body\n{abaqus(POINTS, CELLS)}*End Part\n*Assembly\n{listed}*End Assembly"


def test_an_instance_is_shifted_and_then_turned(tmp_path):
    mesh = read(tmp_path, assembly("Plate\n9, 9, 9", "Body\n10, 0, 0\n1, 0, 0, 1, 0, 5, 90"))
    x, y, z = POINTS.T
    np.testing.assert_allclose(mesh.points, np.column_stack([1 - y, 9 + x, z]), atol=1e-12)


@pytest.mark.parametrize(
    ("deck", "cause"),
    [
        *((f"{TWO_TISSUES}*{word}\n1, 2", word) for word in ("NMAP", "NGEN", "ELCOPY", "ELGEN")),
        (TWO_TISSUES.replace("*NODE", "*NODE, SYS=S"), "SYSTEM=S is not supported"),
        (abaqus(*block(1, 2)).replace("CPE3", "DCAX3"), "axisymmetric"),
        (assembly("Body", "Body\n1, 0, 0"), "second instance"),
        ("*SYSTEM\n0, 0, 0, 1, 0, 0\n2, 0, 0\n" + TWO_TISSUES, "on one line"),
    ],
    ids=lambda value: value[-12:],
)
def test_what_is_not_honoured_is_refused(tmp_path, deck, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, deck)
