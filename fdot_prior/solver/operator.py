"""What the solver asks of an operator, and checks on what it is given."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Protocol, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, sparray, spmatrix

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.solver import petsc

LinearMap = Callable[[Floats], Floats]
# x @ y, summed over the ranks under MPI. x may be a matrix, to get many products in one message.
InnerProduct = Callable[[Floats, Floats], float]
# While it is open, A may take x as zero, and leave A'y zero, off the given unknowns.
Focus = Callable[[Bools], AbstractContextManager[object]]


def euclidean(x: Floats, y: Floats) -> float:
    return cast(float, x @ y)


class MatrixFree(Protocol):
    """A linear operator as SciPy and PyLops define it."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def matvec(self, x: Floats, /) -> ArrayLike: ...

    def rmatvec(self, y: Floats, /) -> ArrayLike: ...


type OperatorLike = MatrixFree | sparray | spmatrix | ArrayLike


@dataclass(frozen=True)
class Operator:
    """A real linear map and its transpose.

    Attributes:
        data_shape: That of its images, if it says so.
        shortcut: A quicker way to `responses`.
    """

    shape: tuple[int, int]
    matvec: LinearMap
    rmatvec: LinearMap
    data_shape: tuple[int, ...] | None = None
    focus: Focus = nullcontext
    shortcut: Callable[[csr_array, csr_array], Floats] | None = None

    def responses(self, shapes: csr_array, C: csr_array) -> Floats:
        """C A x for each row x of `shapes`, as (shapes, rows of C) in single precision."""
        if self.shortcut:
            return self.shortcut(shapes, C)
        return one_by_one(self.matvec, shapes, C)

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
            self.shape,
            lambda x: weights * self.matvec(x),
            lambda y: self.rmatvec(weights * y),
            focus=self.focus,
        )

    def columns(self, which: Ints) -> "Operator":
        """The operator made of these columns."""
        return Operator(
            (self.shape[0], len(which)),
            lambda x: self.matvec(np.bincount(which, x, self.shape[1])),
            lambda y: self.rmatvec(y)[which],
        )


def one_by_one(matvec: LinearMap, shapes: csr_array, C: csr_array) -> Floats:
    """As `Operator.responses`."""
    found = np.empty((shapes.shape[0], C.shape[0]), np.float32)
    for row, start, end in zip(found, shapes.indptr, shapes.indptr[1:], strict=False):
        nodes, values = shapes.indices[start:end], shapes.data[start:end]
        row[:] = C @ matvec(np.bincount(nodes, values, shapes.shape[1]))
    return found


def as_operator(A: OperatorLike) -> Operator:
    """Wrap an array, a sparse or PETSc matrix, or anything with `shape`, `matvec` and `rmatvec`."""
    if isinstance(A, Operator):
        return A
    if petsc.is_matrix(A):
        return Operator((A.getSize()[0], A.getLocalSize()[1]), *petsc.products(A))
    if hasattr(A, "matvec"):
        A = cast(MatrixFree, A)
        shape, forward, backward = A.shape, A.matvec, A.rmatvec
    else:
        matrix = A if isinstance(A, sparray | spmatrix) else unmasked(A)
        shape, forward, backward = matrix.shape, matrix.dot, matrix.T.dot
    if len(shape) != 2:
        raise ValueError(f"A must be a matrix or a linear operator, not of shape {shape}")
    rows, columns = map(int, shape)
    return Operator(
        (rows, columns),
        guarded(forward, rows, "A x"),
        guarded(backward, columns, "A' y"),
        getattr(A, "dimsd", None),
    )


def guarded(function: Callable[[Floats], ArrayLike], size: int, name: str) -> LinearMap:
    """Keep a caller's function from changing, or later reusing, the solver's vectors."""
    return lambda x: as_vector(_flat(function(x.copy()), size), size, name)


def unmasked(values: ArrayLike) -> Floats:
    """The values as a plain array, with NaN for those that are masked."""
    if np.ma.is_masked(values):
        return np.where(np.ma.getmaskarray(values), np.nan, np.ma.getdata(values))
    return np.asarray(values)


def _flat(values: ArrayLike, size: int) -> Floats:
    """An image with `size` pixels as a vector, row by row."""
    array = unmasked(values)
    return array.ravel() if array.size == size else array


def as_vector(values: ArrayLike, size: int, name: str) -> Floats:
    """A fresh real vector of this size, NaN where masked. A single row or column will do."""
    array = unmasked(values)
    if np.iscomplexobj(array):
        raise TypeError(f"{name} is complex; only real problems are supported")
    if array.size != size or (array.ndim > 1 and size not in array.shape):
        raise ValueError(f"{name} has the shape {array.shape}, but {size} entries are needed")
    return array.astype(float).reshape(size)


def as_data(g: ArrayLike, A: Operator) -> Floats:
    """The data as a finite vector. They may have the shape of an image."""
    given, stated = np.squeeze(g).shape, tuple(n for n in A.data_shape or () if n != 1)
    if len(given) > 1 and len(stated) > 1 and given != stated:
        raise ValueError(f"g has the shape {given}, but A gives data of the shape {stated}")
    g = as_vector(_flat(g, A.shape[0]), A.shape[0], "g")
    if not np.isfinite(g).all():
        cause = "is not finite, or is masked; leave out that row of A and g"
        raise ValueError(f"g[{np.argmin(np.isfinite(g))}] {cause}")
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
