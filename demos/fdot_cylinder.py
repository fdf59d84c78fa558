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

# %%
import time
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import numpy as np

from fdot_prior import ForwardModel, Optics, PriorSettings, SolverSettings, reconstruct
from fdot_prior.inverse.reconstruction import Reconstruction
from fdot_prior.mesh.domain import Domain
from fdot_prior.mesh.phantom import phantom_values
from fdot_prior.mesh.settings import MeshSettings
from fdot_prior.mesh.shapes import build_shape
from fdot_prior.workflow.examples import PAPER_PHANTOM, ring_optodes

SIZE, NOISE, THRESHOLD = 1.4, 0.01, 1e-6
# The best for the unpriorconditioned method, as `paper_figures.py --sweep` finds.
TAU = 100.0


@dataclass
class Run:
    """`image` is in the mesh's node order. `errors` are Euclidean, one for each outer step."""

    result: Reconstruction
    image: np.ndarray
    errors: list[float]
    l2_error: float
    cpu_seconds: float


class Cylinder:
    def __init__(self, size: float = SIZE, seed: int = 0) -> None:
        self.mesh = build_shape(MeshSettings(shape="cylinder", radius=25, height=50, size=size))
        domain = Domain.distribute(MPI.COMM_SELF, self.mesh)
        optics = Optics(mua=0.05, musp=1.0, refractive_index=1.4)
        self.model = ForwardModel(domain, optics, *ring_optodes(), precision="auto")
        self.truth = phantom_values(PAPER_PHANTOM, self.mesh.points)
        self.g = self.model.simulate(phantom_values(PAPER_PHANTOM, domain.points), NOISE, seed)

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
        seconds, mesh, truth = time.process_time() - start, self.mesh, self.truth
        images = [mesh.on_all_nodes(self.model.domain.gather(step.x)) for step in result.history]
        errors = [float(np.linalg.norm(image - truth)) for image in images]
        l2_error = mesh.l2_norm(images[-1] - truth) / mesh.l2_norm(truth)
        return Run(result, images[-1], errors, l2_error, seconds)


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
    from plots import cylinder

    problem = Cylinder()
    runs = four_methods(problem)
    for name, run in runs.items():
        print(f"{name}: error {run.errors[-1]:.3f}, {sum(run.result.inner_iterations)} iterations")
    Path("figures").mkdir(exist_ok=True)
    cylinder.draw(problem, runs, Path("figures"))
