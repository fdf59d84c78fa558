"""Files as Gmsh, VTK, meshio and DOLFINx write them."""

import gmsh
import meshio
import numpy as np
import pytest
from mesh_files import abaqus, block, medit
from mesh_files import gmsh as gmsh_text

from fdot_prior.errors import InputError
from fdot_prior.io.meshes.reader import read_mesh

MSH = [("msh", version, binary) for version in (2.2, 4.1) for binary in (0, 1)]


def export(path, version=4.1, binary=0, dim=3, order=1, **options):
    """Two unit blocks along x: group 5 holds both, and group 9 the second."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        options |= {"MshFileVersion": version, "Binary": binary, "ElementOrder": order}
        gmsh.option.setNumber("General.Terminal", 0)
        for key, value in (options | {"MeshSizeMin": 0.6}).items():
            gmsh.option.setNumber(f"Mesh.{key}", value)
        occ = gmsh.model.occ
        for x in (0, 1):
            occ.addBox(x, 0, 0, 1, 1, 1) if dim == 3 else occ.addRectangle(x, 0, 0, 1, 1)
        occ.removeAllDuplicates()
        occ.synchronize()
        gmsh.model.addPhysicalGroup(dim, [1, 2], 5)
        gmsh.model.addPhysicalGroup(dim, [2], 9)
        gmsh.model.addPhysicalGroup(dim - 1, [1], 3)
        gmsh.model.mesh.generate(dim)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return path


def in_second_block(mesh):
    return mesh.points[mesh.cells, 0].mean(axis=1) > 1


@pytest.mark.parametrize(("dim", "order"), [(2, 1), (2, 2), (3, 1), (3, 2)])
@pytest.mark.parametrize(
    ("suffix", "version", "binary"),
    [*MSH, ("inp", 4.1, 0), ("mesh", 4.1, 0), ("vtk", 4.1, 0), ("vtk", 4.1, 1)],
)
def test_what_gmsh_exports(tmp_path, suffix, version, binary, dim, order):
    mesh = read_mesh(export(tmp_path / f"a.{suffix}", version, binary, dim, order))
    assert mesh.dim == dim
    assert mesh.cell_volumes.sum() == pytest.approx(2)
    # Every node is a corner, or the middle of the right edge.
    linear = mesh.points @ [1, 2.3, 4.7]
    np.testing.assert_allclose(mesh.on_all_nodes(linear[mesh.vertices]), linear, atol=1e-9)
    first, second = {"mesh": (1, 2), "vtk": (5, 5)}.get(suffix, (5, 9))
    np.testing.assert_array_equal(mesh.cell_labels, np.where(in_second_block(mesh), second, first))


@pytest.mark.parametrize(("suffix", "version", "binary"), MSH)
def test_gmsh_with_all_elements_and_parametric_nodes(tmp_path, suffix, version, binary):
    # In version 2.2, SaveAll drops the groups.
    everything = int(version > 4)
    path = export(tmp_path / f"a.{suffix}", version, binary, SaveAll=everything, SaveParametric=1)
    mesh = read_mesh(path)
    assert mesh.cell_volumes.sum() == pytest.approx(2)
    np.testing.assert_array_equal(mesh.cell_labels == 9, in_second_block(mesh))


@pytest.mark.parametrize(("suffix", "version", "binary"), MSH)
def test_gmsh_node_order_agrees_with_meshio(tmp_path, suffix, version, binary):
    path = export(tmp_path / f"a.{suffix}", version, binary)
    mesh, other = read_mesh(path), meshio.gmsh.read(path)
    np.testing.assert_array_equal(mesh.points, other.points)
    assert set(map(tuple, mesh.cells)) == set(map(tuple, other.cells_dict["tetra"]))
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="cut short"):
        read_mesh(path)


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "xdmf", "meshb", "mesh", "inp", "msh"])
def test_other_solids_are_never_dropped(tmp_path, suffix):
    points, cells = block()
    blocks = [("tetra", cells), ("hexahedron", [[0, 9, 12, 3, 1, 10, 13, 4]])]
    path = tmp_path / f"a.{suffix}"
    meshio.write_points_cells(path, points, blocks, file_format={"msh": "gmsh22"}.get(suffix))
    with pytest.raises(InputError, match="hexahedron cells are not supported"):
        read_mesh(path)


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "xdmf", "meshb"])
def test_cell_labels_among_surface_cells(tmp_path, suffix):
    points, cells = block()
    labels = np.arange(len(cells)) % 3
    name, kind = ("medit:ref", int) if suffix == "meshb" else ("Regions", float)
    data = {name: [np.array([8], kind), labels.astype(kind)]}
    blocks = [("triangle", [[0, 1, 4]]), ("tetra", cells)]
    meshio.write_points_cells(tmp_path / f"a.{suffix}", points, blocks, cell_data=data)
    mesh = read_mesh(tmp_path / f"a.{suffix}")
    np.testing.assert_array_equal(mesh.cells, cells)
    np.testing.assert_array_equal(mesh.cell_labels, labels)


def test_point_labels_give_cell_labels_by_majority(tmp_path):
    points, _ = block(1)
    cells = [("tetra", [[0, 1, 2, 4], [1, 2, 4, 7], [1, 2, 3, 7]])]
    labels = [5, 5, 2, 9, 5, 0, 0, 2]
    meshio.write_points_cells(tmp_path / "a.vtu", points, cells, {"region": labels})
    mesh = read_mesh(tmp_path / "a.vtu")
    assert mesh.node_labels.tolist() == labels
    assert mesh.cell_labels.tolist() == [5, 2, 2]


@pytest.mark.parametrize("suffix", ["vtu", "vtk"])
@pytest.mark.parametrize("binary", [False, True])
def test_what_vtk_writes(tmp_path, suffix, binary):
    import pyvista

    points, cells = block()
    grid = pyvista.UnstructuredGrid({10: cells}, points)
    grid.cell_data["MaterialID"] = np.arange(len(cells))
    grid.save(path := tmp_path / f"a.{suffix}", binary=binary)
    assert read_mesh(path).cell_labels.tolist() == list(range(len(cells)))
    voxel = np.array([[0, 9, 3, 12, 1, 10, 4, 13]])
    pyvista.UnstructuredGrid({10: cells, 11: voxel}, points).save(path, binary=binary)
    with pytest.raises(InputError, match="cell 48: voxel cells"):
        read_mesh(path)


def test_the_pieces_of_a_vtu_are_joined(tmp_path):
    points, cells = block()
    texts = []
    for shift in (0, 2):
        moved = points + np.array([shift, 0, 0])
        meshio.write_points_cells(path := tmp_path / "a.vtu", moved, [("tetra", cells)])
        texts.append(path.read_text())
    piece = texts[1][texts[1].index("<Piece") : texts[1].index("</UnstructuredGrid")]
    path.write_text(texts[0].replace("</Piece>", "</Piece>" + piece))
    mesh = read_mesh(path)
    assert (len(mesh.points), len(mesh.vertices)) == (54, 45)
    assert mesh.cell_volumes.sum() == pytest.approx(16)


@pytest.mark.parametrize(
    ("old", "new"),
    [("<Topology ", '<Topology BaseOffset="1" '), ("<DataItem ", '<DataItem ItemType="Function" ')],
)
def test_what_meshio_would_pass_over_in_xdmf_is_refused(tmp_path, old, new):
    points, cells = block()
    meshio.write_points_cells(path := tmp_path / "a.xdmf", points, [("tetra", cells)])
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"{new.split()[1]} in"):
        read_mesh(path)


@pytest.mark.parametrize(("name", "write"), [("a.msh", gmsh_text), ("a.mesh", medit)])
def test_a_second_mesh_in_a_file_is_not_skipped(tmp_path, name, write):
    points, cells = block()
    (tmp_path / name).write_text(write(points, cells) + write(points + 2, cells))
    with pytest.raises(InputError, match="there are several"):
        read_mesh(tmp_path / name)


def test_what_dolfinx_writes(tmp_path):
    from mpi4py import MPI

    import dolfinx

    cube = dolfinx.mesh.create_unit_cube(MPI.COMM_SELF, 2, 2, 2)
    cube.topology.create_connectivity(2, 3)
    with dolfinx.io.XDMFFile(cube.comm, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(cube)
        for dim in (2, 3):
            half = dolfinx.mesh.locate_entities(cube, dim, lambda x: x[0] < 0.51)
            tags = dolfinx.mesh.meshtags(cube, dim, half, np.full_like(half, dim))
            tags.name = f"organs{dim}"
            file.write_meshtags(tags, cube.geometry)
        file.write_function(dolfinx.fem.Function(dolfinx.fem.functionspace(cube, ("P", 1))))
    mesh = read_mesh(tmp_path / "a.xdmf")
    assert mesh.cell_volumes.sum() == pytest.approx(1)
    left = mesh.points[mesh.cells, 0].mean(axis=1) < 0.5
    np.testing.assert_array_equal(mesh.cell_labels, 3 * left)


def test_medit_without_a_dimension(tmp_path):
    points, cells = block()
    (path := tmp_path / "a.mesh").write_text(medit(points, cells).replace("Dimension 3", "# x"))
    np.testing.assert_array_equal(read_mesh(path).points, points)


DECK = """*Part, name=Body
*Node
10, 0, 0, 0
30, 1, 0, 0
** A second block of nodes, from another file
*Include, input=more.inp
*Element, type=S3
9, 10, 30, 20
*Element, type=C3D4H,
  elset=All
1, 10, 30, 20, 40
2, 30, 20,
   40, 50
*Elset, elset=Skin, generate
1, 1
*Elset, elset=Core
2,
*Elset, elset=Brain
core
*Solid Section, elset=SKIN, material=a
*Solid Section, elset=Brain, material=b
*End Part
*Assembly
*Instance, name=Body-1, part=Body
*End Instance
*Node
10, 5, 5, 5
*Elset, elset=Skin, instance=Body-1
2
*End Assembly
"""


def test_an_abaqus_assembly(tmp_path):
    (tmp_path / "more.inp").write_text("*NODE\n20, 0, 1, 0\n40, 0, 0, 1\n50, 1, 1, 1\n")
    (path := tmp_path / "a.inp").write_text(DECK)
    mesh = read_mesh(path)
    assert mesh.cells.tolist() == [[0, 1, 2, 3], [1, 2, 3, 4]]
    assert mesh.cell_labels.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("ending", "cause"),
    [
        ("*Include, input=a.inp", "include itself"),
        ("*Node\n1, 0, 0, 0", "node 1 is defined twice"),
        ("*Part\n*Node\n1, 0, 0, 0", "second part"),
        ("*Element, type=U1\n1, 2", "'U1' is not supported"),
        ("*Elset, elset=a, generate\n1, 99999999999, 1", "GENERATE"),
    ],
)
def test_abaqus_refusals(tmp_path, ending, cause):
    (path := tmp_path / "a.inp").write_text(abaqus(*block(1)) + ending)
    with pytest.raises(InputError, match=cause):
        read_mesh(path)
