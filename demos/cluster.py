# %% [markdown]
# # A mesh that no single rank could hold
#
# The commands read the whole mesh on rank 0, and analyse the image there. Here each rank reads and
# writes only its own part, through XDMF:
#
#     mpiexec -n 4 python -m mpi4py demos/cluster.py FOLDER
#
# Put your own `body.xdmf` in the folder, in mm. Without one, a slab is written there first.

# %%
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from dolfinx.io import XDMFFile

from fdot_prior import ForwardModel, Optics, Optodes, reconstruct

comm, folder = MPI.COMM_WORLD, Path(sys.argv[1] if len(sys.argv) > 1 else "results/cluster")
folder.mkdir(parents=True, exist_ok=True)
if not comm.bcast((folder / "body.xdmf").exists()):
    with XDMFFile(comm, folder / "body.xdmf", "w") as file:
        file.write_mesh(mesh.create_box(comm, [[0, 0, 0], [30, 30, 15]], [20, 20, 10]))

with XDMFFile(comm, folder / "body.xdmf", "r") as file:
    body = file.read_mesh(mesh.GhostMode.none)

# %% [markdown]
# The optodes and the readings are small, and every rank has all of them. Replace these by your own.
# `approximate` lets a large mesh find its light on a coarser grid. Refinement would bring the cells
# around the inclusions to rank 0, and a mesh this fine does not need it.

# %%
grid = [(x, y) for x in range(5, 26, 4) for y in range(5, 26, 4)]
sources, detectors = (Optodes([(x, y, z) for x, y in grid], width=1.5) for z in (0, 15))
optics = Optics(mua=0.02, musp=1.0)

with ForwardModel(body, optics, sources, detectors, precision="auto", approximate=True) as model:
    g = model.simulate(lambda x: 0.01 * (np.linalg.norm(x.T - [18, 12, 7.5], axis=1) < 4), 0.01)
    image = reconstruct(model, g, noise=0.01, refine=0)

# %%
image.function.name = "yield"
with XDMFFile(comm, folder / "yield.xdmf", "w") as file:
    file.write_mesh(body)
    file.write_function(image.function)
if comm.rank == 0:
    print(f"Verdict: {image.verdict}. Wrote {folder / 'yield.xdmf'}")
