"""Write a mesh and its fields for ParaView, in the node order and length unit of its own file."""

from base64 import b64encode
from collections.abc import Mapping
from pathlib import Path
from xml.etree.ElementTree import Comment, Element, ElementTree, SubElement, indent
from xml.sax.saxutils import quoteattr

import numpy as np
from numpy.typing import NDArray

from fdot_prior.arrays import Floats
from fdot_prior.io.output.hdf5 import edited_hdf5
from fdot_prior.io.vtk_file import UNIT_ARRAY
from fdot_prior.mesh.mesh import MILLIMETRES_PER, Mesh

Numbers = NDArray[np.integer | np.floating]
Arrays = Mapping[str, Numbers]

_VTU_HEAD = b"""<?xml version="1.0"?>
<VTKFile type="UnstructuredGrid" version="0.1" byte_order="LittleEndian" header_type="UInt64">
<UnstructuredGrid>
"""
_VTK_CELL_TYPE = {2: 5, 3: 10}
_KIND = {"f": "Float", "i": "Int", "u": "UInt"}
_XDMF_CELL_TYPE = {2: "Triangle", 3: "Tetrahedron"}


def write_vtu(path: Path, mesh: Mesh, fields: Mapping[str, Floats]) -> None:
    """Write nodal `fields`, of which viewers show the first, and the mesh's labels."""
    # Not by meshio, which can neither mark the array to show, nor write arrays of the whole grid.
    count, corners = mesh.cells.shape
    whole: dict[str, Numbers] = {UNIT_ARRAY: np.array([MILLIMETRES_PER[mesh.unit]])}
    if mesh.space.axes:  # In character codes, since meshio refuses an array of strings.
        whole["SPACE"] = np.frombuffer(mesh.space.axes.encode(), np.uint8)
    cells = {
        "connectivity": mesh.cells.astype(np.int32).ravel(),
        "offsets": corners * np.arange(1, count + 1, dtype=np.int32),
        "types": np.full(count, _VTK_CELL_TYPE[mesh.dim], np.uint8),
    }
    on_nodes, on_cells = _with_labels(mesh, fields)
    with path.open("wb") as file:

        def write(tag: str, arrays: Arrays, attributes: str = "") -> None:
            file.write(f"<{tag}{attributes}>\n".encode())
            for name, array in arrays.items():
                kind = f"{_KIND[array.dtype.kind]}{8 * array.itemsize}"
                shape = ' NumberOfComponents="3"' * (array.ndim == 2)
                shape += f' NumberOfTuples="{len(array)}"' * (arrays is whole)
                head = f'<DataArray type="{kind}" Name={quoteattr(name)}{shape} format="binary">'
                little = array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()
                content = b64encode(len(little).to_bytes(8, "little") + little)
                file.writelines([head.encode(), content, b"</DataArray>\n"])
            file.write(f"</{tag}>\n".encode())

        file.write(_VTU_HEAD)
        write("FieldData", whole)
        file.write(
            f'<Piece NumberOfPoints="{len(mesh.points)}" NumberOfCells="{count}">\n'.encode()
        )
        write("Points", {"Points": _file_points(mesh)})
        write("Cells", cells)
        write("PointData", on_nodes, f" Scalars={quoteattr(next(iter(fields)))}" if fields else "")
        write("CellData", on_cells)
        file.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def write_xdmf(path: Path, mesh: Mesh, fields: Mapping[str, Floats]) -> None:
    """Write the same as XDMF, with the arrays in a `.h5` file of the same stem."""
    # Not by meshio, which calls the arrays data0, data1, ...: a result is read back by their names.
    # It has no <Time>: `pyvista.read` needs one, but `meshio.read` refuses a file that has one.
    root = Element("Xdmf", Version="3.0")
    if mesh.space.axes:
        root.append(Comment(f" SPACE={mesh.space.axes} "))
    grid = SubElement(SubElement(root, "Domain"), "Grid", Name="mesh", GridType="Uniform")
    heavy = path.with_suffix(".h5")
    with edited_hdf5(heavy, new=True) as file:

        def store(name: str, array: Numbers, tag: str, **attributes: str) -> None:
            file[name] = array
            SubElement(
                SubElement(grid, tag, attributes),
                "DataItem",
                Format="HDF",
                Dimensions=" ".join(map(str, array.shape)),
                DataType=_KIND[array.dtype.kind],
                Precision=str(array.itemsize),
            ).text = f"{heavy.name}:/{name}"

        store("mesh/points", _file_points(mesh), "Geometry", GeometryType="XYZ")
        store(
            "mesh/cells",
            mesh.cells.astype(np.int32),
            "Topology",
            TopologyType=_XDMF_CELL_TYPE[mesh.dim],
            NumberOfElements=str(len(mesh.cells)),
        )
        for centre, arrays in zip(("Node", "Cell"), _with_labels(mesh, fields), strict=True):
            for name, array in arrays.items():
                store(f"fields/{name}", array, "Attribute", Name=name, Center=centre)
    indent(root)
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _file_points(mesh: Mesh) -> Floats:
    return mesh.points / MILLIMETRES_PER[mesh.unit]


def _with_labels(mesh: Mesh, fields: Arrays) -> tuple[Arrays, Arrays]:
    """The arrays on nodes, and those on cells."""
    on_nodes = {} if mesh.node_labels is None else {"node_label": mesh.node_labels}
    on_cells = {} if mesh.cell_labels is None else {"label": mesh.cell_labels}
    return {**fields, **on_nodes}, on_cells
