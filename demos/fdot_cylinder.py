# %% [markdown]
# # The fDOT cylinder
#
# The experiment of section 5. Excitation light $U_e$ and fluorescence $U_f$ obey
#
# $$(-\nabla \cdot \kappa \nabla + \mu_a) U_e = 0, \qquad
# (-\nabla \cdot \kappa \nabla + \mu_a) U_f = h U_e,$$
#
# with Robin conditions. The data $g = Ah + n$ are the ratios of the two readings for 80 sources
# and 80 detectors, each with 1 % noise. The yield $h$ is sought as the minimiser of
#
# $$\frac12 \|g - Ah\|^2 + \tau \int \sqrt{T^2 + |\nabla h|^2} \, dx, \qquad T = 10^{-6},$$
#
# with $A$ and $g$ scaled so that the noise has unit mean square.
# `paper_figures.py --only cylinder` draws the figures.

# %%
import time
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from fdot_prior import (
    ForwardModel,
    Optics,
    Optodes,
    PriorSettings,
    Reconstruction,
    SolverSettings,
    make_mesh,
    reconstruct,
)

# The yield within 5 mm of each centre.
SPHERES, RADIUS = {(-10, 10, -15): 0.1, (0, 12.5, 0): 0.06, (10, -10, 15): 0.1}, 5.0
SIZE, NOISE, THRESHOLD = 1.4, 0.01, 1e-6
# The best for the unpriorconditioned method, as `paper_figures.py --sweep` finds.
TAU = 100.0


def phantom(x: np.ndarray) -> np.ndarray:
    return sum(
        h * (np.linalg.norm(x.T - centre, axis=1) <= RADIUS) for centre, h in SPHERES.items()
    )


def rings(turn: float) -> Optodes:
    """Five rings of 16 optodes, turned by this share of their spacing."""
    angles = 2 * np.pi * (np.arange(16) + turn) / 16
    positions = [(25 * np.cos(a), 25 * np.sin(a), z) for z in range(-20, 21, 10) for a in angles]
    return Optodes(np.round(positions, 9), width=2.0)


def l2_norm(expression) -> float:
    return np.sqrt(fem.assemble_scalar(fem.form(expression**2 * ufl.dx)))


@dataclass
class Run:
    """`errors` are Euclidean, one for each outer step."""

    result: Reconstruction
    errors: list[float]
    l2_error: float
    cpu_seconds: float


class Cylinder:
    def __init__(self, size: float = SIZE, seed: int = 0) -> None:
        mesh, _ = make_mesh(MPI.COMM_SELF, shape="cylinder", radius=25, height=50, size=size)
        optics = Optics(mua=0.05, musp=1.0, refractive_index=1.4)
        self.model = ForwardModel(mesh, optics, rings(0), rings(0.5), precision="auto")
        self.truth = fem.Function(fem.functionspace(mesh, ("Lagrange", 1)))
        self.truth.interpolate(phantom)
        self.g = self.model.simulate(self.truth, NOISE, seed)

    def solve(self, **solver) -> Run:
        """Run the paper's method with these keys of `SolverSettings`."""
        start = time.process_time()
        result = reconstruct(
            self.model,
            self.g,
            NOISE,
            prior=PriorSettings(threshold=THRESHOLD),
            solver=SolverSettings(method="paper", **solver),
        )
        seconds, truth = time.process_time() - start, self.truth
        errors = [float(np.linalg.norm(step.x - truth.x.array)) for step in result.history]
        return Run(result, errors, l2_norm(result.function - truth) / l2_norm(truth), seconds)


# %% [markdown]
# ## The four methods
#
# | Method | Inner iteration | stopped by | Outer steps |
# | --- | --- | --- | --- |
# | unpriorconditioned | LSQR on $[A; \sqrt\tau L]$ | S2, ATOL $= 10^{-3}$ | 25 |
# | damped | MLSQR with $\tau$ | S4, $\eta = 1.1$, or at 20 | while $R$ falls |
# | undamped | MLSQR with $\tau = 0$ | the same | the same |
# | plain | LSQR on $A$ | S4 | one |


# %%
def four_methods(problem: Cylinder, **solver) -> dict[str, Run]:
    return {
        "unpriorconditioned": problem.solve(priorconditioner="none", tau=TAU, **solver),
        "damped": problem.solve(tau=TAU, **solver),
        "undamped": problem.solve(**solver),
        "plain": problem.solve(priorconditioner="none", **solver),
    }


# %%
if __name__ == "__main__":
    for name, run in four_methods(Cylinder()).items():
        print(f"{name}: error {run.errors[-1]:.3f}, {sum(run.result.inner_iterations)} iterations")
