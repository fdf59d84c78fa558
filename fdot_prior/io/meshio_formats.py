"""The meshes that meshio reads: VTK, VTU, XDMF and binary Medit."""

import io
import logging
import mmap
import re
import warnings
from collections.abc import Callable, Mapping
from contextlib import redirect_stderr
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from fdot_prior.arrays import Ints
from fdot_prior.errors import InputError, bad_input
from fdot_prior.io.raw_mesh import Block, Fault, RawMesh, check_count

log = logging.getLogger(__name__)

FORMATS = {".vtk": "VTK", ".vtu": "VTU", ".xdmf": "XDMF", ".xmf": "XDMF", ".meshb": "Medit"}
# In order of preference, and without regard to case, punctuation or a plural s.
_LABEL_NAMES = [
    *("label", "tissue", "region", "material", "subdomain", "domain", "celltag", "meshtag", "tag"),
    *("tissueid", "regionid", "materialid", "matid", "cellentityid", "gmshphysical", "meditref"),
    *("nametoread", "cellmarker", "marker", "attribute", "nodelabel"),
]
_SHAPES = {
    "vertex|^point": "point",
    "line|curve": "line",
    "triangle": "triangle",
    "quad|polygon|pixel": "quadrilateral",
    "tetra": "tetrahedron",
}
_DECLARED = {
    "nodes": re.compile(rb'(?:\nPOINTS +|NumberOfPoints=")(\d{1,18})'),
    "cells": re.compile(rb'(?:\nCELLS +|NumberOf(?:Cells|Elements)=")(\d{1,18})'),
}
_HEAD_BYTES = 2**16


def read_with_meshio(path: Path) -> RawMesh:
    _check_header(path)
    mesh, *tagged = _quietly(path)
    points = np.asarray(mesh.points)
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise bad_input(path, "there are no points with 2 or 3 coordinates. Is it cut short?")
    first = int(path.suffix.lower() == ".meshb")
    blocks, name = _blocks(path, mesh, first)
    dim = max((block.dim for block in blocks), default=0)
    for grid in tagged:
        tags, tag_name = _blocks(path, grid, first, any_name=True)
        if all(block.dim < dim for block in tags):
            continue
        if not np.array_equal(grid.points, points, equal_nan=True):
            raise bad_input(path, "there are several meshes in the file; save the body as one")
        blocks += tags if name is None else [replace(block, labels=None) for block in tags]
        name = name or tag_name

    origin, node_labels = f"the cell array {name!r}", None
    if name is None and (found := _find_labels(path, mesh.point_data)):
        origin, node_labels = f"the point array {found[0]!r}", found[1]
    elif name is None and mesh.cell_data:
        arrays = ", ".join(mesh.cell_data)
        log.info("%s: no tissue labels. To use one of %s, name it 'label'", path, arrays)
    return RawMesh(path, points, _fault(path, "point", first), first, blocks, origin, node_labels)


def _check_header(path: Path) -> None:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        head = content[:_HEAD_BYTES]
        # meshio would keep only the last piece's cells.
        if content.find(b"<Piece ", content.find(b"<Piece ") + 1) >= 0:
            cause = "the mesh is in several pieces; save it as one (ParaView's Clean to Grid)"
            raise bad_input(path, cause)
    for things, pattern in _DECLARED.items():
        for count in pattern.findall(head):
            check_count(int(count), things, partial(bad_input, path))
    if re.search(rb"\nDATASET +POLYDATA", head):
        cause = "this is only a surface (POLYDATA); save a volume mesh as an unstructured grid"
        raise bad_input(path, cause)


def _quietly(path: Path) -> list[Any]:
    """The mesh, and any further grids. `meshio.read` itself would print and exit."""
    import meshio

    name = FORMATS[path.suffix.lower()]
    readers: dict[str, Callable[[str], Any]] = {
        "VTK": meshio.vtk.read,
        "VTU": meshio.vtu.read,
        "Medit": meshio.medit.read,
    }
    try:
        with redirect_stderr(io.StringIO()) as printed, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            grids = _xdmf_grids(path) if name == "XDMF" else [readers[name](str(path))]
    except Exception as error:  # meshio lets out whatever its parsing runs into.
        detail = f" ({' '.join(str(error).split())[:200]})" if str(error) else ""
        cause = f"this cannot be read as a {name} mesh{detail}. Is it cut short, or damaged?"
        raise bad_input(path, cause) from None
    if skipped := re.search(r"cannot\s+handle\s+\(type\s+(\d+)", printed.getvalue()):
        cause = f"cells of VTK type {skipped[1]} are not supported; mesh the body with tetrahedra"
        raise bad_input(path, cause)
    return grids


def _xdmf_grids(path: Path) -> list[Any]:
    """meshio reads one grid to a file, but DOLFINx writes tags and functions as further grids."""
    from meshio.xdmf.main import XdmfReader

    root = ElementTree.parse(path).getroot()
    (domain,) = root.findall("Domain")
    geometry = domain.find(".//Geometry")
    if geometry is None:
        raise ValueError("it has no Geometry")
    grids = []
    # Of a series in time, the first grid is enough.
    for top in domain.findall("Grid"):
        series = top.get("CollectionType") == "Temporal"
        found = [grid for grid in top.iter("Grid") if grid.find("Topology") is not None]
        grids += found[:1] if series else found
    meshes = []
    for grid in grids:
        parts = [part for part in grid if part.tag in ("Topology", "Attribute")]
        grid[:] = [next(grid.iter("Geometry"), geometry), *parts]
        domain[:] = [grid]
        meshes.append(XdmfReader(path).read_xdmf3(root))
    if not meshes:
        raise ValueError("it has no Topology")
    return meshes


def _blocks(
    path: Path, mesh: Any, first: int, any_name: bool = False
) -> tuple[list[Block], str | None]:
    """The cells, and the name of the array that labels them."""
    arrays = {name: np.concatenate(parts) for name, parts in mesh.cell_data.items() if parts}
    found = _find_labels(path, arrays, any_name)
    blocks, start = [], 0
    for cells in mesh.cells:
        kind, end = cells.type.lower(), start + len(cells)
        shape = next((s for pattern, s in _SHAPES.items() if re.search(pattern, kind)), kind)
        fault = _fault(path, "cell", start + first)
        if kind.startswith("polyhedron"):
            raise fault(0, "polyhedra are not supported; mesh the body with tetrahedra")
        nodes = np.asarray(cells.data).astype(np.int64) + first
        if nodes.ndim != 2 or nodes.shape[1] < {"triangle": 3, "tetrahedron": 4}.get(shape, 0):
            raise fault(0, f"a {shape} has too few nodes")
        blocks.append(Block(shape, nodes, fault, found[1][start:end] if found else None))
        start = end
    return blocks, found[0] if found else None


def _find_labels(
    path: Path, arrays: Mapping[str, Any], any_name: bool = False
) -> tuple[str, Ints] | None:
    plain = {re.sub("[^a-z]", "", name.lower()).removesuffix("s"): name for name in arrays}
    names = [plain[name] for name in _LABEL_NAMES if name in plain]
    for name in names or (arrays if any_name else ()):
        values = np.asarray(arrays[name])
        if values.size == len(values) and np.all((values == values.round()) & (abs(values) < 1e15)):
            return name, values.ravel().astype(np.int64)
        log.warning("%s: %r does not hold whole numbers, so it is not taken as labels", path, name)
    return None


def _fault(path: Path, thing: str, first: int) -> Fault:
    def fault(row: int, cause: str) -> InputError:
        return bad_input(path, cause, f"{thing} {first + row}")

    return fault
