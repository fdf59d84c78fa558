"""Write a mesh and its fields for ParaView, in the node order and length unit of its own file.

Both formats are written directly: importing meshio would take longer than the writing does.
"""

from base64 import b64encode
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np
from numpy.typing import NDArray

from fdot_prior.arrays import Floats
from fdot_prior.mesh.mesh import MILLIMETRES_PER, Mesh

Arrays = Mapping[str, NDArray[Any]]

_VTK_CELL_TYPE = {2: 5, 3: 10}
_VTK_KIND = {"f": "Float", "i": "Int", "u": "UInt"}
_XDMF_CELL_TYPE = {2: "Triangle", 3: "Tetrahedron"}


def write_vtu(path: Path, mesh: Mesh, fields: Mapping[str, Floats]) -> None:
    """Write nodal `fields`, of which viewers show the first, and the mesh's labels."""
    count, corners = mesh.cells.shape
    on_nodes, on_cells = _with_labels(mesh, fields)
    sections: dict[str, Arrays] = {
        "Points": {"points": _file_points(mesh)},
        "Cells": {
            "connectivity": mesh.cells.astype(np.int32).ravel(),
            "offsets": np.arange(1, count + 1, dtype=np.int32) * corners,
            "types": np.full(count, _VTK_CELL_TYPE[mesh.dim], dtype=np.uint8),
        },
        "PointData": on_nodes,
        "CellData": on_cells,
    }
    with path.open("wb") as file:
        file.write(
            '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
            'byte_order="LittleEndian" header_type="UInt64">\n<UnstructuredGrid>\n'
            f'<Piece NumberOfPoints="{len(mesh.points)}" NumberOfCells="{count}">\n'.encode()
        )
        for tag, arrays in sections.items():
            shown = f' Scalars="{next(iter(fields))}"' if tag == "PointData" else ""
            file.write(f"<{tag}{shown}>\n".encode())
            for name, array in arrays.items():
                _write_data_array(file, name, array)
            file.write(f"</{tag}>\n".encode())
        file.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def write_xdmf(path: Path, mesh: Mesh, fields: Mapping[str, Floats]) -> None:
    """Write the same as XDMF, with the arrays in a `.h5` file of the same stem."""
    import h5py

    root = Element("Xdmf", Version="3.0")
    grid = SubElement(SubElement(root, "Domain"), "Grid", Name="mesh", GridType="Uniform")
    heavy = path.with_suffix(".h5")
    with h5py.File(heavy, "w") as file:

        def store(name: str, array: NDArray[Any], tag: str, **attributes: str) -> None:
            file[name] = array
            SubElement(
                SubElement(grid, tag, attributes),
                "DataItem",
                Format="HDF",
                Dimensions=" ".join(map(str, array.shape)),
                DataType=_VTK_KIND[array.dtype.kind],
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


def _write_data_array(file: BinaryIO, name: str, array: NDArray[Any]) -> None:
    kind = f"{_VTK_KIND[array.dtype.kind]}{8 * array.itemsize}"
    components = f' NumberOfComponents="{array.shape[1]}"' if array.ndim == 2 else ""
    data = array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()
    file.write(f'<DataArray type="{kind}" Name="{name}"{components} format="binary">'.encode())
    file.write(b64encode(len(data).to_bytes(8, "little") + data))
    file.write(b"</DataArray>\n")
