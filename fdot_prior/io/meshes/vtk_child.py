"""A script that reads a VTK grid and pickles its arrays to the standard output.

It runs in a process of its own because VTK's readers crash on some damaged files, and only print
their complaints about others.
"""

import pickle
import sys
from typing import TYPE_CHECKING

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy

if TYPE_CHECKING:
    from vtkmodules.vtkCommonDataModel import vtkFieldData
    from vtkmodules.vtkIOLegacy import vtkUnstructuredGridReader
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader


def _reader(file: str) -> "vtkUnstructuredGridReader | vtkXMLUnstructuredGridReader":
    if file.lower().endswith(".vtu"):
        from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

        return vtkXMLUnstructuredGridReader()
    from vtkmodules.vtkIOLegacy import vtkUnstructuredGridReader

    reader = vtkUnstructuredGridReader()
    reader.ReadAllScalarsOn()
    reader.ReadAllFieldsOn()
    return reader


def _named_arrays(data: "vtkFieldData") -> dict[str, np.ndarray]:
    numeric = filter(None, map(data.GetArray, range(data.GetNumberOfArrays())))
    # Arrays of single bits have size 0, and no counterpart in NumPy.
    return {str(a.GetName()): vtk_to_numpy(a) for a in numeric if a.GetDataTypeSize()}


def main(file: str) -> None:
    reader = _reader(file)
    reader.SetFileName(file)
    reader.Update()
    grid = reader.GetOutput()
    count = grid.GetNumberOfCells()
    if not (count and grid.GetNumberOfPoints()):
        sys.exit("ERR| it has no cells")
    arrays = (
        vtk_to_numpy(grid.GetPoints().GetData()),
        vtk_to_numpy(grid.GetCells().GetOffsetsArray()),
        vtk_to_numpy(grid.GetCells().GetConnectivityArray()),
        # The accessor for all the types at once differs between versions of VTK.
        np.fromiter(map(grid.GetCellType, range(count)), np.int64, count),
        _named_arrays(grid.GetCellData()),
        _named_arrays(grid.GetPointData()),
    )
    pickle.dump(arrays, sys.stdout.buffer)


if __name__ == "__main__":
    main(sys.argv[1])
