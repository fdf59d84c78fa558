"""Write the files that docs/tutorial.md starts from: python demos/make_tutorial_files.py DIR

They stand in for a lab's own: a labelled mesh in cm, two optode tables and a spreadsheet.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import gmsh
import numpy as np
from openpyxl import Workbook

from fdot_prior import simulate_case

# The truth, which the tutorial sets out to recover.
EXPERIMENT = """
mesh = { file = "body.msh", unit = "cm" }
optodes = { sources = "sources.csv", detectors = "detectors.csv", width = 1.5 }
data = { noise = 0.03 }

[optics]
mua = 0.02
musp = 1.0
refractive_index = 1.4
emission.mua = 0.015
region.2.mua = 0.04

[phantom]
background = 0.0005
spheres = [{ center = [5.0, -3.0, 2.0], radius = 3.5, value = 0.01 }]
"""


def write_geometry(folder: Path, edge_in_cm: float, with_tumour: bool = True) -> None:
    """A trunk with three tissues: 1 muscle, 2 liver and 3 tumour."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMax", edge_in_cm)
    occ = gmsh.model.occ
    trunk = occ.addCylinder(0, 0, -1, 0, 0, 2, 1.2)
    organs = [occ.addSphere(-0.4, 0.3, -0.2, 0.5)]
    if with_tumour:
        organs.append(occ.addSphere(0.5, -0.3, 0.2, 0.35))
    _, parts = occ.fragment([(3, trunk)], [(3, organ) for organ in organs])
    occ.synchronize()
    # The trunk's group holds the organs too. A cell takes the label of its smallest group.
    for label, volumes in enumerate(parts, 1):
        gmsh.model.addPhysicalGroup(3, [tag for _, tag in volumes], label)
    gmsh.model.mesh.generate(3)
    gmsh.write(str(folder / "body.msh"))
    gmsh.finalize()
    write_rings(folder / "sources.csv", turn=0.0)
    write_rings(folder / "detectors.csv", turn=0.5)


def write_rings(file: Path, turn: float) -> None:
    """Three rings of eight fibres, turned by this share of their spacing."""
    angles = 2 * np.pi * (np.arange(8) + turn) / 8
    places = [(12 * np.cos(a), 12 * np.sin(a), z) for z in (-5, 0, 5) for a in angles]
    rows = [f"{k},{x:z.6f},{y:z.6f},{z}" for k, (x, y, z) in enumerate(places, 1)]
    file.write_text("\n".join(["id,x,y,z", *rows, ""]))


def measure() -> np.ndarray:
    """Rows of source, detector, excitation and emission, from a finer mesh than the reader's."""
    with TemporaryDirectory() as scratch:
        # Nodes right on the tumour's border would all take its yield, and make it too large.
        write_geometry(Path(scratch), edge_in_cm=0.1, with_tumour=False)
        (case := Path(scratch, "case.toml")).write_text(EXPERIMENT)
        [table] = simulate_case(case, scratch)
        return np.loadtxt(table, delimiter=",", skiprows=1)


def write_spreadsheet(file: Path, readings: np.ndarray) -> None:
    rows = readings.tolist()
    rows[40][3] = rows[300][3] = None  # two readings that were lost
    book = Workbook()
    for row in (["Mouse 1, day 7"], [], ["Source", "Detector", "Excitation", "Emission"], *rows):
        book.active.append(row)
    book.save(file)


if __name__ == "__main__":
    if len(sys.argv) != 2 or Path(sys.argv[1]).exists():
        sys.exit("Name a new folder: python demos/make_tutorial_files.py DIR")
    (folder := Path(sys.argv[1])).mkdir(parents=True)
    write_geometry(folder, edge_in_cm=0.14)
    write_spreadsheet(folder / "readings.xlsx", measure())
