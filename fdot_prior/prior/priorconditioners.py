"""The ways to apply M^-1. Each is a fixed, symmetric, positive definite map, also under MPI."""

from typing import TYPE_CHECKING

from fdot_prior.backend.linear import (
    BOOMERAMG,
    GAMG,
    LinearSolver,
    Options,
    cholesky_options,
    has_hypre,
)
from fdot_prior.errors import InputError

if TYPE_CHECKING:
    from petsc4py import PETSc


# The paper smooths with ILU(0), which leaves some of these cycles indefinite.
V_CYCLES: dict[str, Options] = {
    "boomeramg": {**BOOMERAMG, "pc_hypre_boomeramg_strong_threshold": 0.5},
    # Plain aggregation: the smoothed kind copes poorly with the diffusivity's jumps.
    "gamg": {
        **GAMG,
        "pc_gamg_agg_nsmooths": 0,
        "pc_gamg_threshold": 0.08,
        "pc_gamg_aggressive_coarsening": 0,
    },
}


def available() -> list[str]:
    return [*(["boomeramg"] if has_hypre() else []), "gamg", "cholesky", "none"]


def resolve(name: str) -> str:
    """The priorconditioner that will really run when `name` is asked for."""
    if name == "auto" and not has_hypre():
        return "gamg"
    name = "boomeramg" if name == "auto" else name
    if name == "boomeramg" and not has_hypre():
        raise InputError(
            "BoomerAMG needs a PETSc with hypre, and this one has none. Get one from conda-forge "
            "(environment.yml) or from Debian 13's python3-dolfinx (make demo-hypre), or set "
            'solver.priorconditioner = "gamg"'
        )
    if name not in available():
        raise InputError(f"priorconditioner must be auto or one of {available()}, not {name!r}")
    return name


def build(name: str, matrix: "PETSc.Mat") -> LinearSolver:
    return LinearSolver(matrix, cholesky_options(matrix) if name == "cholesky" else V_CYCLES[name])
