"""What the solver asks of an operator, and checks on what it is given."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import sparray, spmatrix

from fdot_prior.arrays import Floats, Ints

LinearMap = Callable[[Floats], Floats]
# x @ y, summed over the ranks under MPI. x may be a matrix, to get many products in one message.
InnerProduct = Callable[[Floats, Floats], float]


def euclidean(x: Floats, y: Floats) -> float:
    return cast(float, x @ y)


class MatrixFree(Protocol):
    """A linear operator as SciPy and PyLops define it."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def matvec(self, x: Floats, /) -> ArrayLike: ...

    def rmatvec(self, y: Floats, /) -> ArrayLike: ...


OperatorLike: TypeAlias = MatrixFree | sparray | spmatrix | ArrayLike


@dataclass(frozen=True)
class Operator:
    """A real linear map and its transpose."""

    shape: tuple[int, int]
    matvec: LinearMap
    rmatvec: LinearMap

    def rows(self, which: Ints) -> "Operator":
        """The operator made of these rows, in this order."""
        return Operator(
            (len(which), self.shape[1]),
            lambda x: self.matvec(x)[which],
            lambda y: self.rmatvec(np.bincount(which, y, self.shape[0])),
        )

    def weighted(self, weights: Floats) -> "Operator":
        """diag(weights) A."""
        return Operator(
            self.shape, lambda x: weights * self.matvec(x), lambda y: self.rmatvec(weights * y)
        )


def as_operator(A: OperatorLike) -> Operator:
    """Wrap an array, a sparse matrix, or anything with `shape`, `matvec` and `rmatvec`."""
    if isinstance(A, Operator):
        return A
    if hasattr(A, "matvec"):
        A = cast(MatrixFree, A)
        shape, forward, backward = A.shape, A.matvec, A.rmatvec
    else:
        matrix = A if isinstance(A, sparray | spmatrix) else np.asarray(A)
        shape, forward, backward = matrix.shape, matrix.dot, matrix.T.dot
    if len(shape) != 2:
        raise ValueError(f"A must be a matrix or a linear operator, not of shape {shape}")
    rows, columns = map(int, shape)
    return Operator(
        (rows, columns), guarded(forward, rows, "A x"), guarded(backward, columns, "A' y")
    )


def guarded(function: Callable[[Floats], ArrayLike], size: int, name: str) -> LinearMap:
    """Keep a caller's function from changing, or later reusing, the solver's vectors."""
    return lambda x: as_vector(function(x.copy()), size, name)


def as_vector(values: ArrayLike, size: int, name: str) -> Floats:
    """A fresh real vector of this size; a single row or column will do."""
    array = np.asarray(values)
    if np.iscomplexobj(array):
        raise TypeError(f"{name} is complex; only real problems are supported")
    if array.size != size or (array.ndim > 1 and size not in array.shape):
        raise ValueError(f"{name} has the shape {array.shape}, but {size} entries are needed")
    return array.astype(float).reshape(size)


def as_data(g: ArrayLike, A: Operator) -> Floats:
    g = as_vector(g, A.shape[0], "g")
    if not np.isfinite(g).all():
        raise ValueError(f"g[{np.argmin(np.isfinite(g))}] is not finite")
    return g


def dot_test(A: OperatorLike, *, seed: int = 0, dot: InnerProduct = euclidean) -> float:
    """How far `rmatvec` is from the transpose of `matvec`; rounding alone gives about 1e-16.

    Returns |(Ax, y) - (x, A'y)| / (|Ax| |y|) for random x and y. Under MPI it is collective, with
    `dot` as in `mlsqr`.
    """
    A = as_operator(A)
    rng = np.random.default_rng(seed)
    y, x = rng.standard_normal(A.shape[0]), rng.standard_normal(A.shape[1])
    Ax = A.matvec(x)
    mismatch = abs(Ax @ y - dot(x, A.rmatvec(y)))
    return float(mismatch and mismatch / (np.linalg.norm(Ax) * np.linalg.norm(y)))
