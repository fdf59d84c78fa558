"""Unknowns that are not wanted, such as an offset or a gain, taken out of a least-squares problem.

The minimum over z of |g - Ax - Cz| is |P (g - Ax)|, where P projects the columns of C out. So
MLSQR solves for x with P A and P g, and z follows from what is left.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array, diags_array, sparray
from scipy.sparse.linalg import splu

from fdot_prior.arrays import Floats
from fdot_prior.solver.operator import Operator

# Added to the unit diagonal of C'C, so that the columns may depend on each other.
RIDGE = 1e-11


class Projection:
    """P for the block `columns`, dense or sparse.

    The block may have more rows than the data, which counts as zero there. Such rows hold what is
    known of z beforehand: a row e_j / s says that z_j is about s in size.
    """

    def __init__(self, columns: sparray | ArrayLike) -> None:
        columns = csc_array(columns)
        self.rows = columns.shape[0]
        lengths = np.sqrt(columns.power(2).sum(axis=0))
        self._scales = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
        self._transpose = (columns @ diags_array(self._scales)).T.tocsr()
        self._columns = self._transpose.T
        gram = self._transpose @ self._columns + diags_array(np.full(len(lengths), RIDGE))
        self._factor = splu(csc_array(gram), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)

    def __call__(self, y: Floats) -> Floats:
        y = self._padded(y)
        return y - self._columns @ self._factor.solve(self._transpose @ y)

    def coefficients(self, y: Floats) -> Floats:
        """The z that minimises |y - Cz|."""
        return self._scales * self._factor.solve(self._transpose @ self._padded(y))

    def of(self, A: Operator) -> Operator:
        """P A."""
        return Operator(
            (self.rows, A.shape[1]),
            lambda x: self(A.matvec(x)),
            lambda y: A.rmatvec(self(y)[: A.shape[0]]),
        )

    def _padded(self, y: Floats) -> Floats:
        return y if len(y) == self.rows else np.concatenate([y, np.zeros(self.rows - len(y))])
