"""Radiative transport in a slab by MMC, the mesh-based Monte Carlo code of Fang and co-workers.

Writes the table that `light_model.py` and the tests compare the diffusion model with. It needs
NumPy and `pmmc`, which is no dependency of this project. `pmmc` looks for an OpenCL device even
when it runs on the CPU: on Debian, install pocl-opencl-icd.

    python benchmarks/slab_monte_carlo.py tests/light/slab_monte_carlo.csv
"""

import sys
from itertools import permutations, product

import numpy as np
import pmmc

THICKNESS, WIDTH = 20.0, 200.0
MUA, MUS, ANISOTROPY, INDEX = 0.01, 5.0, 0.8, 1.4
ENTRY = (103.0, 97.0)  # off the faces between the tetrahedra
RINGS = np.array([0, 1, 2, 3, 4, *range(6, 32, 2)], dtype=float)
BATCHES, PHOTONS = 20, 100_000


def box():
    """The slab as six positively oriented tetrahedra, with nodes counted from 1."""
    nodes = np.array(list(product((0, WIDTH), (0, WIDTH), (0, THICKNESS))))
    cells = np.array([np.cumsum([0, *steps]) for steps in permutations((1, 2, 4))])
    inverted = np.linalg.det(nodes[cells[:, 1:]] - nodes[cells[:, :1]]) < 0
    cells[inverted] = cells[inverted][:, [0, 1, 3, 2]]
    return nodes, cells + 1


def exitance(seed):
    """(2, rings): the power per area that leaves the lit face and the far face."""
    nodes, cells = box()
    photons = pmmc.run(
        node=nodes,
        elem=cells,
        elemprop=np.ones(len(cells)),
        prop=[[0, 0, 1, 1], [MUA, MUS, ANISOTROPY, INDEX]],
        # Just inside, so that all of the beam's power enters.
        srcpos=[*ENTRY, 1e-3],
        srcdir=[0, 0, 1],
        # One detector that encloses the slab records where each photon leaves.
        detpos=[[*ENTRY, 0, 3 * WIDTH]],
        nphoton=PHOTONS,
        seed=seed,
        tstart=0,
        tend=1e-8,
        tstep=1e-8,
        isreflect=1,
        issavedet=1,
        issaveexit=1,
        issave2pt=False,
        compute="sse",
        method="havel",
    )["detp"]
    path, x, y, z = photons[2:6].astype(float)
    radius, weight = np.hypot(x - ENTRY[0], y - ENTRY[1]), np.exp(-MUA * path)
    faces = (z < THICKNESS / 2, z >= THICKNESS / 2)
    power = [np.histogram(radius, RINGS, weights=weight * face)[0] for face in faces]
    return power / (PHOTONS * np.pi * np.diff(RINGS**2))


def main(file):
    batches = np.array([exitance(seed) for seed in range(1, BATCHES + 1)])
    mean, error = batches.mean(axis=0), batches.std(axis=0, ddof=1) / np.sqrt(BATCHES)
    header = (
        f"Exitance in 1/mm^2 of a {THICKNESS:g} mm slab for a pencil beam of unit power inside "
        f"its face.\nmua {MUA}/mm, mus {MUS}/mm, g {ANISOTROPY}, n {INDEX}. From "
        f"benchmarks/slab_monte_carlo.py with pmmc {pmmc.__version__}:\nmeans over rings (radii "
        f"in mm) and standard errors, from {BATCHES} batches of {PHOTONS} photons.\n"
        "inner,outer,reflected,error,transmitted,error"
    )
    table = np.column_stack([RINGS[:-1], RINGS[1:], mean[0], error[0], mean[1], error[1]])
    np.savetxt(file, table, ["%g", "%g", *["%.4e", "%.1e"] * 2], ",", header=header)


if __name__ == "__main__":
    main(sys.argv[1])
