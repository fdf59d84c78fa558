"""What a caller may hand in as the priorconditioner."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cho_solve, lu_solve

from fdot_prior.arrays import Floats, Ints
from fdot_prior.solver import petsc
from fdot_prior.solver.operator import InnerProduct, LinearMap, MatrixFree, guarded


class Factor(Protocol):
    """A factorisation of M, such as SciPy's `splu` gives."""

    def solve(self, p: Floats, /) -> ArrayLike: ...


# The pairs are those of SciPy's `cho_factor` and `lu_factor`.
type PriorSolve = (
    Callable[[Floats], ArrayLike] | MatrixFree | Factor | tuple[Floats, bool] | tuple[Floats, Ints]
)


def as_prior_solve(
    given: PriorSolve, size: int, dot: InnerProduct, definite: bool = True
) -> LinearMap:
    """p -> M^-1 p, from a factorisation of M, or a function or operator that applies M^-1."""
    solve, tested = guarded(_function(given), size, "solve_prior(p)"), not definite

    def apply(p: Floats) -> Floats:
        nonlocal tested
        v = solve(p)
        # Later, a zero means that the Krylov space has ended. At the start it would pass for that.
        if not tested and dot(np.abs(p), np.ones(size)) > 0:
            tested = True
            if dot(np.abs(v), np.ones(size)) == 0:
                raise np.linalg.LinAlgError(
                    "the priorconditioner is not positive definite: M^-1 p = 0, though p is not 0"
                )
        return v

    return apply


def _function(given: object) -> Callable[[Floats], ArrayLike]:
    if petsc.is_solver(given):
        return petsc.inverse(given)
    if hasattr(given, "matvec"):
        return given.matvec
    if callable(given) and not petsc.is_matrix(given):
        return given
    if hasattr(given, "solve") and not petsc.is_matrix(given):
        return given.solve
    if isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]) == 2:
        return partial(lu_solve if np.ndim(given[1]) else cho_solve, given, check_finite=False)
    raise TypeError(
        f"solve_prior is a {type(given).__name__}, which could be M, its inverse or a factor. "
        "For M, pass splu(M), cho_factor(M), or a PETSc KSP or PC; "
        "for its inverse, pass aslinearoperator(inverse)"
    )
