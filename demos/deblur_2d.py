# %% [markdown]
# # Your own problem: deblurring with PyLops
#
# The solver knows nothing of light. Here $A$ is a PyLops operator that blurs an image, the data
# are $g = Af + n$, and Algorithm 3 seeks
#
# $$\min_f \int \sqrt{T^2 + |\nabla f|^2} \, dx \quad \text{subject to} \quad
# \|g - Af\| \le \eta\delta.$$

# %%
from mpi4py import MPI

import dolfinx
import numpy as np
import pylops

from fdot_prior import EdgePrior, lagged_diffusivity, mlsqr

n, noise = 64, 0.01
y, x = np.mgrid[:n, :n] / n
disc = np.hypot(x - 0.35, y - 0.6) < 0.2
square = np.maximum(abs(x - 0.65), abs(y - 0.3)) < 0.17
image = (disc + 0.5 * square).ravel()

bell = np.exp(-((np.arange(-9, 10) / 3) ** 2) / 2)
kernel = np.outer(bell, bell) / bell.sum() ** 2
blur = pylops.signalprocessing.Convolve2D((n, n), kernel, offset=(9, 9))
g = blur @ image + np.random.default_rng(0).normal(0, noise, n * n)

# %% [markdown]
# The prior lives on a mesh with a node at each pixel. DOLFINx numbers the nodes in its own
# order, so a permutation takes them to the pixels.

# %%
mesh = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [n - 1, n - 1]], [n - 1, n - 1])
prior = EdgePrior(mesh, "tv", priorconditioner="cholesky")
column, row, _ = prior.points.round().T
to_pixels = pylops.Restriction(n * n, np.lexsort((column, row)))

result = lagged_diffusivity(blur @ to_pixels, g, prior, noise_norm=noise * n, eta=1.0)
sharp = to_pixels @ result.x
plain = mlsqr(blur, g, noise_norm=noise * n, eta=1.0).x

for name, f in {"Data": g, "LSQR": plain, "Algorithm 3": sharp}.items():
    print(f"{name}: error {np.linalg.norm(f - image) / np.linalg.norm(image):.3f}")
