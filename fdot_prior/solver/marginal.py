"""Gaussian unknowns, integrated out of a least-squares problem.

    y = A x + H T z + e,    z and e from N(0, I),    C = I + H T T'H'

The likelihood of x alone is |W (y - A x)|^2 / 2 with W = C^(-1/2), so MLSQR solves for x with W A
and W y. W is applied through the eigenvectors of T'H'H T, which is a small matrix.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import csr_array

from fdot_prior.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Columns:
    """The matrix H, with each column stored as a row: first the `sparse` ones, then the `dense`."""

    sparse: csr_array
    dense: Floats

    def __len__(self) -> int:
        return self.sparse.shape[0] + len(self.dense)

    def products(self, y: Floats) -> Floats:
        """Return H'y, for a vector or a matrix y."""
        return np.concatenate([self.sparse @ y, self.dense @ y])

    def combination(self, z: Floats) -> Floats:
        """Return H z, for a vector or a matrix z."""
        count = self.sparse.shape[0]
        return self.sparse.T @ z[:count] + (z[count:].T @ self.dense).T

    @cached_property
    def gram(self) -> Floats:
        """H'H."""
        across, own = self.sparse @ self.dense.T, (self.sparse @ self.sparse.T).toarray()
        return np.block([[own, across], [across.T, self.dense @ self.dense.T]])

    def only(self, kept: Bools) -> Self:
        """Return the `kept` columns, with their part of the Gram matrix."""
        count = self.sparse.shape[0]
        chosen = type(self)(self.sparse[kept[:count]], self.dense[kept[count:]])
        vars(chosen)["gram"] = self.gram[np.ix_(kept, kept)]
        return chosen


class Marginal:
    """W, and the posterior of the coefficients T z.

    Args:
        prior_factor: T. The coefficients have the prior covariance T T'.

    Attributes:
        posterior_factor: The same for their posterior covariance.
    """

    def __init__(self, columns: Columns, prior_factor: Floats) -> None:
        values, axes = eigh(prior_factor.T @ columns.gram @ prior_factor, driver="evd")
        roots = np.sqrt(1 + values.clip(min=0))
        self._columns, self.posterior_factor = columns, prior_factor @ axes / roots
        self._core = self.posterior_factor * (roots / (1 + roots)) @ self.posterior_factor.T

    def whitened(self, y: Floats) -> Floats:
        """Return W y, for a vector or a matrix y. W is symmetric."""
        return y - self._columns.combination(self._core @ self._columns.products(y))

    def means(self, residual: Floats) -> Floats:
        """Return the coefficients' posterior means, for the residual y - A x."""
        return self.posterior_factor @ (self._columns.products(residual) @ self.posterior_factor)
