# %% [markdown]
# # fDOT on your own mesh
#
# Light from each source excites the fluorophore $h$, whose own light reaches the detectors:
#
# $$(-\nabla \cdot \kappa \nabla + \mu_a) U_e = 0, \qquad
# (-\nabla \cdot \kappa \nabla + \mu_a) U_f = h U_e, \qquad \kappa = 1 / 3(\mu_a + \mu_s').$$
#
# The data $g = Ah$ are the normalised Born ratios: emission over excitation, for each pair.
# This script also runs in parallel: `mpiexec -n 2 python demos/own_mesh.py`.

# %%
from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

from fdot_prior import ForwardModel, Optics, Optodes, reconstruct

# %% [markdown]
# Any mesh of triangles or tetrahedra will do, in mm. This is a slab whose absorption rises with
# x, around a fluorescent ball.

# %%
slab = mesh.create_box(MPI.COMM_WORLD, [[0, 0, 0], [30, 30, 15]], [20, 20, 10])
space = fem.functionspace(slab, ("Lagrange", 1))
mua, truth = fem.Function(space), fem.Function(space)
mua.interpolate(lambda x: 0.01 + 0.0005 * x[0])
truth.interpolate(lambda x: 0.01 * (np.linalg.norm(x.T - [18, 12, 7.5], axis=1) < 4))

# %% [markdown]
# Sources shine on its bottom, and detectors watch its top. With measurements of your own, `g` is
# their array of ratios, source by source.

# %%
grid = [(x, y) for x in range(5, 26, 4) for y in range(5, 26, 4)]
sources = Optodes([(x, y, 0) for x, y in grid], width=1.5)
detectors = Optodes([(x, y, 15) for x, y in grid], width=1.5)

model = ForwardModel(slab, Optics(mua=mua, musp=1.0), sources, detectors)
g = model.simulate(truth, noise=0.01)
h = reconstruct(model, g, noise=0.01).function

# %% [markdown]
# `h` is a `dolfinx.fem.Function`, ready for forms and for DOLFINx's writers.


# %%
def integral(integrand) -> float:
    return slab.comm.allreduce(fem.assemble_scalar(fem.form(integrand * ufl.dx)))


error = np.sqrt(integral((h - truth) ** 2) / integral(truth**2))
amount = integral(h) / integral(truth)
x, y, z = (integral(h * along) / integral(h) for along in ufl.SpatialCoordinate(slab))
if slab.comm.rank == 0:
    print(f"Error {error:.3f}; {amount:.3f} of the dye found, about ({x:.2f}, {y:.2f}, {z:.2f})")
