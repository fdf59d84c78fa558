"""The lifetime from the phases, for a given yield: Gauss-Newton steps, each found by MLSQR.

The priorconditioner is that of the yield's own image. So the lifetime is even wherever the yield
is, and changes at the yield's edges and where there is no dye.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx and PETSc)

import numpy as np
from dolfinx import fem
from scipy.linalg import norm
from scipy.sparse import csr_array, diags_array, vstack

from fdot_prior.arrays import Floats, Phasors
from fdot_prior.instrument.channel_layout import ChannelLayout
from fdot_prior.instrument.comparison import WILD
from fdot_prior.instrument.noise import robust_deviation
from fdot_prior.instrument.nuisances import Nuisances
from fdot_prior.inverse.decay import Decay, OneLifetime
from fdot_prior.light.modulated_model import ModulatedModel
from fdot_prior.prior.edge_prior import EdgePrior
from fdot_prior.solver.gauss_newton import Step, gauss_newton
from fdot_prior.solver.inner import DataTerm, InnerSolver, Priorconditioner
from fdot_prior.solver.operator import Operator
from fdot_prior.solver.projection import Projection
from fdot_prior.solver.stopping import StoppingRules

PHASE_RULES = StoppingRules(max_iter=25, eta=1.0)
# The yield's own errors put the phases off by about this share of the lag. Where the noise is no
# larger, an iteration must remove the most share, or it would fit those errors.
IMAGE_ERROR, MOST_SHARE = 0.025, 0.15
# Where there is no dye, the lifetime changes this much more freely than where there is most.
VOID = 1e-4
# The lifetimes that are tried as a start.
TRIED = 60
# A step is shortened if its bounds raise the misfit by more than this factor.
BOUNDS_COST = 1.5
# In radians: no error of the light model puts the emission this far ahead.
CLEAR_LEAD = 0.05
# In radians: the least spread of the optodes' own lags.
LEAST_LAG = 1e-5


class SharedEdges:
    """The priorconditioner for the lifetime beside a yield. Collective."""

    def __init__(self, model: ModulatedModel, priorconditioner: str) -> None:
        self._domain, self._share = model.domain, fem.Function(model.domain.cell_space)
        name = "auto" if priorconditioner == "none" else priorconditioner
        self.prior = EdgePrior(
            model.domain, "perona-malik", priorconditioner=name, weight=self._share
        )

    def of(self, h: Floats) -> Priorconditioner:
        """Valid until `prior` is closed."""
        domain, size = self._domain, np.abs(h)
        corners = domain.function(size / domain.max(size)).x.array[domain.cell_dofs]
        cells = domain.cell_space.dofmap.list[: len(corners), 0]
        self._share.x.array[cells] = VOID + corners.mean(axis=1)
        return self.prior.priorconditioner(h)


@dataclass(frozen=True, eq=False)
class LifetimeFit:
    """One iterate. Every method is collective.

    Attributes:
        measured: (frequencies, readings): the complex ratios; zero where there is none.
        s: The unknown of `decay` at each owned node.
        offsets: Each optode's own lag between the wavelengths, as an angle at the top frequency.
        fits_offsets: Otherwise they stay at zero.
    """

    model: ModulatedModel
    layout: ChannelLayout
    decay: Decay
    edges: SharedEdges
    measured: Phasors
    s: Floats
    offsets: Floats
    fits_offsets: bool

    @property
    def rows(self) -> list[int]:
        """The frequencies that have phases."""
        return np.flatnonzero(self.model.omegas).tolist()

    def response(self, row: int) -> Phasors:
        return self.decay.response(self.s, self.model.omegas[row])

    def slope(self, row: int) -> Phasors:
        return self.decay.slope(self.s, self.model.omegas[row])

    def aligned(self, row: int) -> Phasors:
        """The measured ratios without the optodes' own lags."""
        omegas = self.model.omegas
        angles = omegas[row] / omegas[-1] * (self.layout.incidence @ self.offsets)
        return self.measured[row] * np.exp(-1j * angles)

    def uniform(self, h: Floats, weights: Floats) -> Self:
        """With the one lifetime that suits the phases best. No wrap of them can mislead this."""
        tried = np.linspace(0, self.decay.top, TRIED)
        agreement = np.zeros(TRIED)
        for row in self.rows:
            flight = np.exp(1j * np.angle(self.model.forward(row, h)))
            left = np.vdot(flight, weights**2 * np.abs(self.measured[row]) * self.measured[row])
            turn = np.angle(self.decay.response(tried, self.model.omegas[row]))
            agreement += (left * np.exp(-1j * turn)).real
        return replace(self, s=np.full(len(h), tried[agreement.argmax()]))

    def mirrored(self, h: Floats, weights: Floats) -> Self | None:
        """With lifetimes of the other sign, if most of the dye clearly leads the light."""
        mean = self.model.domain.mean
        if not isinstance(self.decay, OneLifetime) or mean(h * (self.s == 0)) < mean(h) / 2:
            return None
        decay = replace(self.decay, sign=-self.decay.sign)
        other = replace(self, decay=decay, offsets=0 * self.offsets).uniform(h, weights)
        return other if mean(other.s) > CLEAR_LEAD else None

    def stepped(
        self, h: Floats, weights: Floats, nuisances: Nuisances, steps: int
    ) -> "LifetimeFit":
        """`weights` are the readings'."""
        prior = self.edges.prior
        inner = InnerSolver(prior, 0.0, PHASE_RULES)

        def step_from(fit: LifetimeFit) -> Step[LifetimeFit]:
            problem = PhaseProblem(fit, fit.as_bright_as(self, h), weights, nuisances)
            # The step is in all of s, so that the prior holds for s, and not for its changes.
            wanted = problem.residual + problem.jacobian.matvec(fit.s)
            P, gain = problem.without_offsets, problem.least_gain
            found = inner.solve(DataTerm(P.of(problem.jacobian), P(wanted), None, gain), M)
            # The prior may raise the misfit, and the bounds may add a little to that.
            misfits = {fit: max(float(norm(P(problem.residual))), BOUNDS_COST * found.misfits[-1])}

            def taken(share: float) -> LifetimeFit:
                s = (fit.s + share * (found.x - fit.s)).clip(0, self.decay.top)
                left = wanted - problem.jacobian.matvec(s)
                moved = replace(fit, s=s, offsets=P.coefficients(left))
                misfits[moved] = float(norm(P(left)))
                return moved

            return Step(taken, misfits.__getitem__)

        with prior, self.model.focused(h != 0):
            M = self.edges.of(h)
            return [self, *gauss_newton(self, step_from, 0.0, steps)][-1]

    def as_bright_as(self, other: Self, h: Floats) -> Floats:
        """The yield that has, at the first frequency, the amplitude that h has with `other`."""
        return h * np.abs(other.response(0) / self.response(0))

    def drift(self, other: Self, h: Floats) -> float:
        """The share of h that must change if this fit takes the place of `other`."""
        mean = self.model.domain.mean
        before, now = (np.abs(h * fit.response(0)) for fit in (other, self))
        return mean(np.abs(now - before)) / (mean(before) or 1.0)


class PhaseProblem:
    """The readings near one iterate, in blocks: the phases at each frequency, and then how far the
    amplitudes fall from the first frequency to each other one.

    The amplitudes at the first frequency have fixed the yield. So the yield is taken to follow s in
    the way that keeps them.

    Attributes:
        left: The weighted difference between readings and prediction.
        residual: The same, with the optodes' own lags still in it.
        jacobian: Of the prediction, in s.
        sizes: The weighted amplitudes that turn an angle into a residual.
    """

    def __init__(self, fit: LifetimeFit, h: Floats, weights: Floats, nuisances: Nuisances) -> None:
        self.fit, model = fit, fit.model
        every, leak = range(len(model.omegas)), nuisances.fitted_leak
        predicted = np.array([model.forward(row, h * fit.response(row)) for row in every]) + leak
        along, bright = np.exp(-1j * np.angle(predicted)), weights * np.abs(predicted)
        turned = weights * along * np.array([fit.aligned(row) for row in every])
        # Unlike the sine, the angle still pulls where the prediction is far off.
        across = (np.abs(turned) * np.angle(turned))[fit.rows]
        depths = np.divide(
            bright[1:], bright[0], out=np.zeros_like(bright[1:]), where=bright[0] > 0
        )
        left = np.vstack([across, turned[1:].real - depths * turned[0].real])
        self._lag = float(
            norm((bright * np.angle(predicted))[fit.rows]) / (norm(bright[fit.rows]) or 1.0)
        )
        self._rows = np.array([*fit.rows, *every[1:]])
        bright = bright[self._rows]
        typical = robust_deviation(left[bright >= np.quantile(bright[:, weights > 0], 0.9)])
        self._noise = max(typical, 1e-6 * float(bright.max())) or 1.0
        # A wrong wrap, or a reading without phase, must not count.
        taming = 1 / np.hypot(1, left / (WILD * self._noise))
        self.sizes, self.left = (taming * bright).ravel(), (taming * left).ravel()
        self._turns = taming * weights * np.vstack([along[fit.rows], 1j * along[1:]])
        dimming = (fit.slope(0) / fit.response(0)).real
        self._slopes = {row: h * (fit.slope(row) - dimming * fit.response(row)) for row in fit.rows}
        self.residual: Floats = self.left + self._columns @ fit.offsets
        self.jacobian = Operator((len(self.left), len(h)), self._forward, self._transposed)

    @cached_property
    def without_offsets(self) -> Projection:
        """As with the gains, rows below the readings hold each offset to its likely size."""
        columns, layout = self._columns, self.fit.layout
        information = columns.power(2).sum(axis=0)
        spreads = np.full(len(information), LEAST_LAG)
        if self.fit.fits_offsets:
            # What neighbouring optodes share may be the lifetime's doing.
            rough = layout.roughness(Projection(columns).coefficients(self.residual))
            parts = (layout.by_group(values) for values in (spreads, rough, information))
            for spread, own, known in zip(*parts, strict=True):
                if known.any():
                    telling = known >= np.median(known[known > 0])
                    excess = np.mean(own[telling] ** 2 - 2 * self._noise**2 / known[telling])
                    spread[:] = np.sqrt(max(excess, LEAST_LAG**2))
        return Projection(vstack([columns, diags_array(self._noise / spreads)]))

    @property
    def misfit(self) -> float:
        """In radians: the root mean square of what is left, over the bright readings."""
        return float(norm(self.left) / (norm(self.sizes) or 1.0))

    @cached_property
    def systematic(self) -> float:
        """The part of `misfit` that neighbours share, at the lowest frequency."""
        count = self.fit.model.shape[0]
        left, sizes = self.left[:count], self.sizes[:count]
        if not (used := sizes > 0).any():
            return 0.0
        shared = self.fit.layout.systematic(np.where(used, left, np.nan))
        return shared / float(np.sqrt(np.mean(sizes[used] ** 2)))

    @property
    def least_gain(self) -> float:
        """The share of the misfit that an iteration must remove."""
        layout, count = self.fit.layout, self.fit.model.shape[0]
        if not (sizes := self.sizes[:count]).any():
            return MOST_SHARE
        angles = np.divide(self.left[:count], sizes, out=np.full(count, np.nan), where=sizes > 0)
        rough = angles[layout.sample] - layout.around(angles)
        bright = sizes[layout.sample] >= np.quantile(sizes[sizes > 0], 0.8)
        noise = robust_deviation(rough[bright])
        share = min(IMAGE_ERROR * self._lag / (noise or 1e-300), 1.0) ** 2
        return max(MOST_SHARE * share, 5 / np.count_nonzero(sizes))

    @cached_property
    def _columns(self) -> csr_array:
        fit, omegas = self.fit, self.fit.model.omegas
        shares = [*(omegas[fit.rows] / omegas[-1]), *np.zeros(len(omegas) - 1)]
        return csr_array(vstack([fit.layout.incidence * s for s in shares]) * self.sizes[:, None])

    def _forward(self, change: Floats) -> Floats:
        ratios = {row: self.fit.model.forward(row, z * change) for row, z in self._slopes.items()}
        return (self._turns * np.array([ratios[row] for row in self._rows])).imag.ravel()

    def _transposed(self, y: Floats) -> Floats:
        turned, back = self._turns * y.reshape(self._turns.shape), self.fit.model.transposed
        parts = [
            z * back(row, turned[self._rows == row].sum(axis=0)) for row, z in self._slopes.items()
        ]
        return np.sum(parts, axis=0).imag
