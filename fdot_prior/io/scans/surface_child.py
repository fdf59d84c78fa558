"""A script that reads a surface, and saves its points and triangles to the standard output.

It runs in a process of its own because VTK's readers crash on some damaged files.
"""

import io
import sys

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkTriangleFilter
from vtkmodules.vtkIOGeometry import vtkOBJReader, vtkSTLReader
from vtkmodules.vtkIOPLY import vtkPLYReader
from vtkmodules.vtkIOXML import vtkXMLPolyDataReader

_READERS = {
    "stl": vtkSTLReader,
    "ply": vtkPLYReader,
    "obj": vtkOBJReader,
    "vtp": vtkXMLPolyDataReader,
}


def main(file: str) -> None:
    reader, triangulate = _READERS[file[-3:].lower()](), vtkTriangleFilter()
    reader.SetFileName(file)
    triangulate.SetInputConnection(reader.GetOutputPort())
    triangulate.Update()
    surface = triangulate.GetOutput()
    if not surface.GetNumberOfPolys():
        sys.exit("ERR| it has no faces; a cloud of points must be given faces first")
    saved = io.BytesIO()
    np.save(saved, vtk_to_numpy(surface.GetPoints().GetData()))
    np.save(saved, vtk_to_numpy(surface.GetPolys().GetConnectivityArray()).reshape(-1, 3))
    sys.stdout.buffer.write(saved.getvalue())


if __name__ == "__main__":
    main(sys.argv[1])
