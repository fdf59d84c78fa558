"""Mesh the Digimouse atlas, and find a deep tumour in it. docs/benchmarks/scans.md has the figures.

FOLDER holds the atlas as digimouse_0.2mm.nii.gz, and its optics as tissues.csv.
"""

import argparse
import json
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pyvista
from scipy.spatial import KDTree

from fdot_prior import load_result, reconstruct_case, simulate_case
from fdot_prior.io.meshes.reader import read_mesh
from fdot_prior.mesh.scan.quality import outward_faces

SIZE, FINER = 1.2, 0.8
CENTRE, RADIUS, YIELD = np.array([17.0, 63.0, 9.5]), 2.5, 0.05
CASE = f"""\
[mesh]
file = "{{folder}}/digimouse_0.2mm.nii.gz"
size = {SIZE}

[optics]
table = "{{folder}}/tissues.csv"

[optodes]
sources = "sources.csv"
detectors = "detectors.csv"
width = 1.0

[data]
file = "data.csv"

[[phantom.spheres]]
center = {CENTRE.tolist()}
radius = {RADIUS}
value = {YIELD}
"""


def measure_meshing(case: Path, out: Path) -> pyvista.PolyData:
    """Runs the whole command, picture included, and returns the mesh's surface."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "fdot_prior", "mesh", str(case), "--out", str(out)]
    subprocess.run(command, check=True)
    seconds, used = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    print(f"{seconds:.1f} s; {used.ru_utime + used.ru_stime:.1f} s of CPU")
    tissues = json.loads((out / "mesh.json").read_text())["tissues"]
    large = [tissue for tissue in tissues if tissue["scan_volume"] > 150]
    print(f"Worst volume error over 150 mm³: {max(abs(t['volume_error']) for t in large):.1%}")

    mesh = read_mesh(out / "mesh.vtu")
    surface = pyvista.PolyData.from_regular_faces(mesh.points, outward_faces(mesh)).clean()
    edges = np.sort(surface.regular_faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1)
    one, other = surface.cell_normals[np.lexsort(edges.T).reshape(-1, 2).T // 3]
    bends = np.degrees(np.arccos(np.sum(one * other, axis=1).clip(-1, 1)))
    print(
        "Bend between triangles: median {:.1f}°, 99 % under {:.0f}°".format(
            *np.quantile(bends, [0.5, 0.99])
        )
    )
    return surface


def write_optodes(file: Path, surface: pyvista.PolyData, turn: float) -> None:
    """Six rings of twelve round the belly."""
    points = []
    for y in CENTRE[1] + np.linspace(-10, 10, 6):
        for angle in (np.arange(12) + turn) * np.pi / 6:
            middle = np.array([CENTRE[0], y, CENTRE[2]])
            far = middle + 50 * np.array([np.cos(angle), 0, np.sin(angle)])
            points.append(surface.ray_trace(far, middle, first_point=True)[0])
    np.savetxt(file, points, "%.3f", ",", header="x,y,z", comments="")


def find_tumour(case: Path, surface: pyvista.PolyData, overrides: list[str]) -> None:
    for name, turn in (("sources", 0), ("detectors", 0.5)):
        write_optodes(case.with_name(f"{name}.csv"), surface, turn)
    simulate_case(case, case.parent, overrides=[f"mesh.size={FINER}", "data.noise=0.01"])
    [folder] = reconstruct_case(case, case.parent / "results", overrides=overrides)
    summary, volume = load_result(folder).summary, 4 / 3 * np.pi * RADIUS**3
    depth = KDTree(surface.points).query(CENTRE)[0]
    print(f"True: {depth:.1f} mm deep, amount {YIELD * volume:.2f}, {volume:.0f} mm³, peak {YIELD}")
    for found in summary["inclusions"]:
        print(
            f"Found: {np.linalg.norm(found['center'] - CENTRE):.2f} mm off, amount "
            f"{found['amount']:.2f}, {found['volume']:.0f} mm³, peak {found['peak']:.3f}"
        )
    print(f"Whole body: {summary['amount']:.2f}; misfit {summary['misfit']:.1%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--out", type=Path, default=Path("results/digimouse"))
    parser.add_argument("--tumour", action="store_true", help="also simulate and reconstruct")
    parser.add_argument("--set", action="append", default=[], help="a key for the reconstruction")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    case = arguments.out / "case.toml"
    case.write_text(CASE.format(folder=arguments.folder.resolve().as_posix()))
    surface = measure_meshing(case, arguments.out / "mesh")
    if arguments.tumour:
        find_tumour(case, surface, arguments.set)
