"""How often a BoomerAMG V-cycle is indefinite, by its smoother. It needs PETSc 3.22 with hypre.

scripts/in-debian python benchmarks/smoothers.py
"""

from mpi4py import MPI

import numpy as np

from fdot_prior import EdgePrior, make_mesh
from fdot_prior.backend.linear import LinearSolver
from fdot_prior.prior.priorconditioners import V_CYCLES

IMAGES = 24


def ilu(level: int, sweeps: int) -> dict[str, object]:
    keys = {
        "smooth_type": "ILU",
        "smooth_num_levels": 25,
        "smooth_num_sweeps": sweeps,
        "ilu_level": level,
    }
    return {f"pc_hypre_boomeramg_{key}": value for key, value in keys.items()}


SMOOTHERS = {
    "symmetric Gauss-Seidel": {},
    "two steps of ILU(0), as in the paper": ilu(0, 2),
    "one step of ILU(0)": ilu(0, 1),
    "two steps of ILU(1)": ilu(1, 2),
}


def is_indefinite(matrix, smoother: dict[str, object]) -> bool:
    with LinearSolver(matrix, {**V_CYCLES["boomeramg"], **smoother}) as solver:
        cycle = np.array([solver.solve(unit) for unit in np.eye(matrix.getSize()[0])])
    # Scaled to a unit diagonal, so that rounding cannot pass for a negative eigenvalue.
    scale = np.sqrt(np.abs(np.diag(cycle)))
    return np.linalg.eigvalsh((cycle + cycle.T) / np.outer(scale, 2 * scale))[0] < -1e-8


def main() -> None:
    mesh, _ = make_mesh(MPI.COMM_SELF, shape="cylinder", radius=25, height=50, size=5.5)
    prior, matrices = EdgePrior(mesh, "tv", threshold=1e-6), []
    for seed in range(IMAGES):
        # Scattered bright nodes: the diffusivity falls by about 1e5 around each.
        bright = np.random.default_rng(seed).random(len(prior.points)) < (seed + 1) / 50
        matrices.append(matrix := prior.matrix(1.0 * bright))
        matrix.setDiagonal((1 + 1e-6) * matrix.getDiagonal())  # or constants would map to zero
    print(f"{len(prior.points)} nodes. Indefinite cycles, of {IMAGES}:")
    for name, smoother in SMOOTHERS.items():
        print(f"{sum(is_indefinite(matrix, smoother) for matrix in matrices):4} {name}")


if __name__ == "__main__":
    main()
