"""What the readings leave unsure near a finished image, with the variances of its evidence."""

import numpy as np
from scipy.sparse import csr_array

from fdot_prior.arrays import Floats
from fdot_prior.inverse.data_fit import whitened_sensitivity
from fdot_prior.inverse.linearisation import Linearisation
from fdot_prior.inverse.loop import Descent
from fdot_prior.inverse.terms import Prior
from fdot_prior.solver.marginal import Marginal


class Posterior:
    """The Gaussian of the marginalised unknowns, and of `changes` of one dye's image.

    Each change has a factor from N(0, 1) beforehand. An image absorbs a part of the model's error,
    which the evidence then misses. So that error and the emission's mua have their largest priors.
    Any level may differ too: by as much as the seen body holds of all dyes on average.
    Construction and `point_errors` are collective.

    Attributes:
        shift: Where the image's residual would still move each unknown.
        systematic: The share of the readings that the image leaves, and that is not noise.
    """

    def __init__(self, descent: Descent, dye: int, changes: csr_array) -> None:
        estimate, compact = descent.estimate, descent.images.loads(descent.x)
        data, self.background, self._dye = estimate.data, estimate.background, dye
        domain, seen = self.background.domain, self.background.sight.sensitivity
        self.levels, self.drifts = (
            estimate.uneven_levels[dye],
            self.background.drifts(estimate.shapes[dye]),
        )
        free = [
            changes if k == dye else self.background.local_parts(u) for k, u in enumerate(compact)
        ]
        self._linear = linear = Linearisation(estimate, compact, free)

        terms = estimate.nuisances.terms.items()
        errors = {
            name: (1 + (term.prior is Prior.SHARED)) * term.largest
            for name, term in terms
            if term.prior in (Prior.SHARED, Prior.FIXED)
        }
        spreads = linear.joined(dict([*estimate.spreads.items(), *errors.items()]))
        typical = domain.mean(
            seen * np.abs(compact + estimate.baselines).sum(axis=0)
        ) / domain.mean(seen)
        own = linear.index["levels", dye]
        spreads[own] = np.hypot(spreads[own], typical)
        spreads += linear.joined({("changes", k): 1.0 for k in range(len(compact))})
        self._sigma = sigma = linear.evidence.noise
        self._spreads, self._marginal = spreads, Marginal(linear.columns, np.diag(spreads / sigma))
        self.shift = self._marginal.means(linear.residual) - linear.joined(estimate.coefficients)

        weights = estimate.noise.scaled_weights
        left = weights * (data.g - estimate.nuisances.predicted(linear.signal))
        shared = data.layout.systematic(np.where(weights > 0, left, np.nan))
        self.systematic = float(shared * np.sqrt(np.count_nonzero(weights)) / estimate.data_norm)

    def effects(self, part: str, own: Floats) -> Floats:
        """Return (..., all unknowns), from effects of the first unknowns of a part of the dye."""
        whole = np.zeros((*own.shape[:-1], len(self.shift)))
        if (columns := self._linear.index.get((part, self._dye))) is not None:
            whole[..., columns[: own.shape[-1]]] = own
        return whole

    def deviations(self, effects: Floats) -> Floats:
        """Return the standard deviations of the quantities with these `effects`."""
        return self._sigma * np.linalg.norm(effects @ self._marginal.posterior_factor, axis=-1)

    def point_errors(self) -> Floats:
        """Return the standard error of a small inclusion's amount, for one at each node."""
        linear, spreads = self._linear, self._spreads / self._sigma
        spreads[linear.index["changes", self._dye]] = 0.0
        A = linear.operators[self._dye].through(Marginal(linear.columns, np.diag(spreads)).whitened)
        return self._sigma / whitened_sensitivity(A, self.background.domain)
