"""Small dense problems for the solver's tests, and their solutions by direct methods."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import norm


def distance(x, reference):
    return norm(np.ravel(x - reference)) / norm(np.ravel(reference))


@dataclass
class Problem:
    """|g - Ax|^2 + tau |Lx|^2."""

    A: np.ndarray
    g: np.ndarray
    L: np.ndarray

    @classmethod
    def random(cls, rows=90, columns=60, seed=0, decades=0.5):
        """The singular values of A fall evenly through `decades`."""
        rng = np.random.default_rng(seed)
        left, _, right = np.linalg.svd(rng.standard_normal((rows, columns)), full_matrices=False)
        A = left * np.logspace(0, -decades, len(right)) @ right
        L = np.diag(rng.uniform(1, 2, columns)) + rng.uniform(-1, 1, (columns, columns)) / columns
        return cls(A, rng.standard_normal(rows), L)

    @property
    def M(self):
        return self.L.T @ self.L

    def solve_prior(self, p):
        return np.linalg.solve(self.M, p)

    def misfit(self, x):
        return norm(self.g - self.A @ x)

    def minimiser(self, tau=0.0):
        stacked = np.vstack([self.A, np.sqrt(tau) * self.L])
        return np.linalg.lstsq(stacked, np.pad(self.g, (0, len(self.L))))[0]


def blurred_steps(x, noise=0.01):
    """A Gaussian blur at the points x of [0, 1], noisy data, the image, and the noise's norm."""
    A = np.exp(-(((x[:, None] - x) / 0.04) ** 2) / 2)
    A /= A.sum(axis=1).max()
    image = 0.5 + ((x > 0.21) & (x < 0.46)) - 0.4 * (x > 0.71)
    error = noise * np.random.default_rng(0).standard_normal(len(x))
    return A, A @ image + error, image, norm(error)
