"""Small meshes, and their text in each format, written as the formats' manuals describe."""

from itertools import permutations

import numpy as np


def block(n=2, dim=3):
    """The points and simplices of the cube [0, n]^dim."""
    points = np.indices((n + 1,) * dim).reshape(dim, -1).T
    strides = (n + 1) ** np.arange(dim)[::-1]
    origins = np.flatnonzero((points < n).all(axis=1))
    paths = [np.cumsum([0, *steps]) for steps in permutations(strides)]
    cells = (origins[:, None, None] + np.array(paths)).reshape(-1, dim + 1)
    return np.pad(points, ((0, 0), (0, 3 - dim))).astype(float), cells


def lines(rows, form="{row}", separator=" "):
    return "".join(
        form.format(n=n, row=separator.join(map(str, row))) + "\n"
        for n, row in enumerate(np.asarray(rows).tolist(), 1)
    )


def gmsh(points, cells):
    kind = {3: 2, 4: 4}[cells.shape[1]]
    return (
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{len(points)}\n"
        f"{lines(points, '{n} {row}')}$EndNodes\n$Elements\n{len(cells)}\n"
        f"{lines(cells + 1, f'{{n}} {kind} 2 7 1 {{row}}')}$EndElements\n"
    )


def toast(points, cells):
    dim = cells.shape[1] - 1
    return (
        f"MeshData 5.0\n\nNodeList {len(points)} 1\n{lines(points[:, :dim], 'N[{row}]')}\n"
        f"ElementList {len(cells)}\n{lines(cells + 1, 'oc'[dim - 2] + ' {row} R7')}"
    )


def medit(points, cells):
    keyword = {3: "Triangles", 4: "Tetrahedra"}[cells.shape[1]]
    return (
        f"MeshVersionFormatted 1\nDimension 3\nVertices\n{len(points)}\n{lines(points, '{row} 0')}"
        f"{keyword}\n{len(cells)}\n{lines(cells + 1, '{row} 7')}End\n"
    )


def abaqus(points, cells):
    kind = {3: "CPE3", 4: "DC3D4"}[cells.shape[1]]
    return (
        f"*Node\n{lines(points, '{n}, {row}', ', ')}*Element, type={kind}, elset=Set-7\n"
        f"{lines(cells + 1, '{n}, {row}', ', ')}"
    )


TEXTS = {"gmsh.msh": gmsh, "toast.msh": toast, "medit.mesh": medit, "abaqus.inp": abaqus}
NAMES = [*TEXTS, "set.elem"]


def write(folder, name, points, cells):
    """Write a mesh whose tissue is all label 7, and return the file that holds its cells."""
    path = folder / name
    if name in TEXTS:
        path.write_text(TEXTS[name](points, cells))
        return path
    varying = points[:, : cells.shape[1] - 1]
    flags = ((varying == varying.min(axis=0)) | (varying == varying.max(axis=0))).any(axis=1)
    path.with_suffix(".node").write_text(lines(np.column_stack([flags, points])))
    path.with_suffix(".region").write_text("7\n" * len(points))
    path.write_text(lines(cells + 1))
    return path
