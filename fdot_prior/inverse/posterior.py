"""What the coarse model leaves unsure, with the variances that its evidence gave."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from fdot_prior.arrays import Floats, Ints
from fdot_prior.inverse.coarse_fit import CoarseFit
from fdot_prior.solver.evidence import RIDGE


@dataclass(frozen=True, eq=False)
class Posterior:
    """Of some of a fit's columns and then of further ones. Each is scaled to N(0, 1) beforehand.

    Attributes:
        spreads: For each of the fit's columns, its prior standard deviation. Zero leaves it out.
        further: (columns, bins), weighted.
    """

    fit: CoarseFit
    spreads: Floats
    further: Floats

    @cached_property
    def kept(self) -> Ints:
        return np.flatnonzero(self.spreads)

    @property
    def _noise(self) -> float:
        """Readings that are all zero show none."""
        return self.fit.evidence.noise or 1.0

    @cached_property
    def _across(self) -> Floats:
        """(all of the fit's columns, further ones)."""
        return self.fit.products(self.further)

    @cached_property
    def _scales(self) -> Floats:
        return np.append(self.spreads[self.kept], np.ones(len(self.further))) / self._noise

    @cached_property
    def _factor(self) -> Floats:
        own, across = self.fit.gram[self.kept].take(self.kept, axis=1), self._across[self.kept]
        precision = np.block([[own, across], [across.T, self.further @ self.further.T]])
        precision *= self._scales * self._scales[:, None]
        precision += np.diag(1 + RIDGE * precision.diagonal())
        return cholesky(precision, lower=True, check_finite=False)

    def shift(self, residual: Floats) -> Floats:
        """Where these weighted bins would move each unknown from the fit's value."""
        evidence, kept = self.fit.evidence, self.kept
        slope = np.append(self.fit.products(residual[None])[kept, 0], self.further @ residual)
        slope *= self._scales / self._noise
        slope[: len(kept)] -= evidence.means[kept] / self.spreads[kept]
        return cho_solve((self._factor, True), slope, check_finite=False)

    def deviations(self, effects: Floats) -> Floats:
        """Of the quantities with these `effects`: (quantities, unknowns)."""
        return np.linalg.norm(self._whitened(effects.T), axis=0)

    def standard_errors(self, columns: Ints) -> Floats:
        """Of each of these columns of the fit, if it alone were added."""
        across = np.vstack(
            [self.fit.gram[self.kept].take(columns, axis=1), self._across[columns].T]
        )
        noise = self._noise
        explained = (self._whitened(across * self._scales[:, None]) ** 2).sum(axis=0)
        whole = self.fit.gram.diagonal()[columns]
        return noise / np.sqrt(np.maximum(whole - explained, RIDGE * whole).clip(min=1e-300))

    def _whitened(self, sides: Floats) -> Floats:
        return solve_triangular(self._factor, sides, lower=True, check_finite=False)


def blindness(fit: CoarseFit, f: Floats) -> float:
    """The standard error of a small inclusion's amount at a typical place, over the dye in sight.

    That dye is the root mean square of the yield f, times the seen volume. Collective.
    """
    if not fit.shows_dye:
        return 0.0
    parts, seen = fit.parts, fit.parts.sight.sensitivity
    posterior = Posterior(fit, fit.spreads_beside_compact(), np.zeros((0, fit.rows.shape[0])))
    errors = posterior.standard_errors(fit.columns("hats")) * parts.volumes
    typical = np.exp(np.average(np.log(errors.clip(min=1e-300)), weights=parts.amounts(seen)))
    dye = np.sqrt(parts.domain.dot(seen * parts.domain.node_volumes, f**2) * parts.sight.volume)
    return float(typical / dye) if dye else 0.0
