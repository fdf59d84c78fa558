"""The images' data term with all other unknowns marginalised, and the penalty that suits it."""

from functools import cached_property

import numpy as np
from scipy.linalg import norm

from fdot_prior.arrays import Floats
from fdot_prior.inverse.estimate import Estimate
from fdot_prior.inverse.linearisation import Linearisation
from fdot_prior.inverse.terms import Role
from fdot_prior.mesh.domain import Domain
from fdot_prior.solver.marginal import Marginal
from fdot_prior.solver.operator import Operator

# So many random adjoint products estimate the whitened sensitivity.
PROBES = 20
# The penalty's weight is that sensitivity times so many reference lengths: in the dark, and in dye.
IN_THE_DARK, IN_THE_DYE = 3.0, 0.9
# In standard errors: dye that is taken to be there, and an image that stands out from the noise.
CLEAR, DETECTABLE = 12.0, 5.0
# The weight follows the sensitivity only between these multiples of its typical value in the dye.
WEIGHT_RANGE = 0.1, 1e3
# A stated noise level is aimed at twice this far inside, since the noise's own norm varies.
# To reach it, this share of the images' signal may be given up, or what is not detectable.
MARGIN = 0.025


def whitened_sensitivity(A: Operator, domain: Domain) -> Floats:
    """Return |A e_i| / volume_i at each node, for whitened readings. Collective.

    Its reciprocal is the standard error of the amount of a point-like inclusion there.
    """
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (PROBES, A.shape[0]))
    squares = np.mean([A.rmatvec(own) ** 2 for own in signs], axis=0)
    return np.sqrt(squares) / domain.node_volumes + np.finfo(np.float32).tiny


class DataFit:
    """|W (y - A u)|, scaled so that the nominal noise has unit mean square. Collective.

    The penalty prefers less dye, and would drive any factor that can scale the whole signal. So
    the factors' common effect on that signal is held at what the evidence found without a penalty.

    Attributes:
        g, operators: W y, and W A for each dye.
        unit: The standard deviation of one entry of g.
    """

    def __init__(self, linear: Linearisation) -> None:
        evidence, estimate = linear.evidence, linear.estimate
        self.linear, spreads = linear, linear.joined(linear.split(evidence.spreads))
        self._kept = kept = spreads > 0
        columns, spreads = linear.columns.only(kept), spreads[kept] / evidence.noise
        self._signal = self._signal_of(linear.compact)
        terms = estimate.nuisances.terms
        factors = [name for name in terms if terms[name].role in (Role.GAIN, Role.FACTOR)]
        held = linear.joined(dict.fromkeys(factors, 1.0))[kept] * spreads
        held *= columns.products(self._signal)
        held /= norm(held) or 1.0
        self._mean = spreads * held * (held @ (evidence.means[kept] / spreads))
        free = np.eye(len(held)) - np.outer(held, held)
        self._marginal = Marginal(columns, spreads[:, None] * free)
        self._y = linear.residual + self._signal - columns.combination(self._mean)

        nominal = norm(linear.rows.multiply(estimate.noise.nominal).data) / linear.count**0.5 or 1.0
        self._scale, self.unit = 1 / nominal, evidence.noise / nominal
        self.g, self._strength = self._whitened(self._y), float(norm(self._whitened(self._signal)))
        self.operators = [A.through(self._whitened) for A in linear.operators]

    def _whitened(self, y: Floats) -> Floats:
        return self._scale * self._marginal.whitened(y)

    def _signal_of(self, compact: Floats) -> Floats:
        pairs = zip(self.linear.operators, compact, strict=True)
        return np.sum([A.matvec(u) for A, u in pairs], axis=0)

    def estimate(self, compact: Floats) -> Estimate:
        """Return the marginalised unknowns at their posterior means, given these images."""
        means = np.zeros(len(self._kept))
        means[self._kept] = self._mean + self._marginal.means(self._y - self._signal_of(compact))
        return self.linear.at(means)

    @property
    def noise_norm(self) -> float | None:
        """The misfit up to which a stated noise level raises tau."""
        linear, evidence = self.linear, self.linear.evidence
        if not linear.estimate.noise.scaled_norm:
            return None
        stated = (1 - 2 * MARGIN) * np.sqrt(max(linear.count - evidence.determined, 0.0))
        spare = max(MARGIN * self._strength, DETECTABLE * self.unit)
        return float(min(stated, np.hypot(self.unit * evidence.misfit, spare)))

    @cached_property
    def sensitivities(self) -> Floats:
        """(dyes, nodes): the whitened sensitivity."""
        domain = self.linear.estimate.background.domain
        return np.array([whitened_sensitivity(A, domain) for A in self.operators]) / self.unit

    @cached_property
    def penalty_weights(self) -> Floats:
        """(dyes, nodes): the factor on the integrand of R, which includes tau."""
        return np.array([*map(self._penalty_weight, self.linear.compact, self.sensitivities)])

    @cached_property
    def tau(self) -> float:
        """The penalty's typical weight in the first dye."""
        return self._typical(self.linear.compact[0], self.penalty_weights[0])

    def _typical(self, u: Floats, values: Floats) -> float:
        """Return the geometric mean over the dye, or without dye, over what the readings see."""
        background = self.linear.estimate.background
        domain, size = background.domain, np.abs(u)
        where = size if domain.sum(size) else background.sight.sensitivity
        return float(np.exp(domain.mean(where * np.log(values)) / domain.mean(where)))

    def _penalty_weight(self, u: Floats, sensitivity: Floats) -> Floats:
        """The weight falls as the dye nearby becomes significant.

        So noise cannot start an inclusion, and the penalty hardly shrinks one that is there. No
        signal outgrows the model's error, so the weight stays high as far as that error prevails.
        """
        background = self.linear.estimate.background
        amounts, typical = background.domain.node_volumes * np.abs(u), self._typical(u, sensitivity)
        # Dye supports only dye of its own sign, and no part is more significant than the whole.
        nearby = background.around(np.sign(u) * amounts * sensitivity)
        significance = np.minimum(np.abs(nearby), self._strength / self.unit) * (nearby * u >= 0)
        dark = 1 / (1 + (significance / CLEAR) ** 2)
        # Where the readings hardly see, dye must not be cheap.
        least = np.maximum(WEIGHT_RANGE[0], 1 - 2 * background.sight.sensitivity)
        logs = np.log((sensitivity / typical).clip(least, WEIGHT_RANGE[1]))
        # Within dye, the local mean keeps the probes' scatter from shaping an inclusion.
        nearby = background.on_grid(amounts * logs) / (
            background.on_grid(amounts) + np.finfo(float).tiny
        )
        in_dye = np.interp(self.linear.error_share, [0, 1], [IN_THE_DYE, IN_THE_DARK])
        factors = dark * IN_THE_DARK * np.exp(logs) + (1 - dark) * in_dye * np.exp(
            nearby @ background.basis
        )
        return self.unit**2 * background.sight.length * typical * factors
