"""Modulated light as data for the yield's problem, which stays real.

Each complex ratio has a part along its prediction and a part across it. The first, at the lowest
frequency, gives the yield, at a lagged lifetime. The second, at all frequencies, gives the
lifetime (`inverse.lifetime`). Each hardly depends on the other's unknown, so a few turns suffice.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fdot_prior.arrays import Floats, Phasors
from fdot_prior.instrument.nuisances import Nuisances
from fdot_prior.inverse.data_term import Measurement
from fdot_prior.inverse.decay import OneLifetime, TwoDyes
from fdot_prior.inverse.lifetime import LifetimeFit, SharedEdges
from fdot_prior.light.modulated_model import ModulatedModel
from fdot_prior.solver.operator import Operator

# The lifetime is fitted again once the yield has changed by this share, or while each fit changes
# the yield by this share.
CHANGED, DRIFTING = 0.3, 0.03


@dataclass(frozen=True, eq=False)
class ModulatedMeasurement(Measurement):
    """
    Attributes:
        fit: The lagged lifetime.
        fitted_to: The yield that it was fitted beside, once there is one.
        drift: The share of the yield that the last fit changed.
    """

    fit: LifetimeFit
    fitted_to: Floats | None = None
    drift: float = 0.0

    @classmethod
    def of(
        cls,
        data: Measurement,
        model: ModulatedModel,
        ratios: Phasors,
        lifetimes: tuple[float, ...] | None,
        priorconditioner: str,
    ) -> Self:
        """`data` holds the amplitudes of the complex `ratios`."""
        fit = LifetimeFit(
            model,
            data.layout,
            TwoDyes(*lifetimes[:2])
            if lifetimes
            else OneLifetime(model.omegas[model.omegas > 0][0]),
            SharedEdges(model, priorconditioner),
            np.where(data.usable, np.nan_to_num(ratios), 0),
            np.zeros(model.shape[1]),
            np.zeros(data.layout.incidence.shape[1]),
            fits_offsets="gains" in data.nuisances.kinds,
        )
        weights = data.usable / data.uncertainty.spread(data.usable)
        own = cls(**vars(data), fit=fit.uniform(np.ones(model.shape[1]), weights))
        return own._along(fit.measured[0]) if model.omegas[0] else own

    def revised(self, f: Floats, weights: Floats, nuisances: Nuisances) -> tuple[Self, Nuisances]:
        model, data = self.fit.model, self
        domain = model.domain
        # The sum over a histogram does not depend on the lifetime.
        if not model.omegas[0] or not domain.max(np.abs(f)):
            return self, nuisances
        change = f if self.fitted_to is None else f - self.fitted_to
        fit = self.fit
        if self.drift > DRIFTING or domain.mean(change**2) > CHANGED**2 * domain.mean(f**2):
            fit = self.beside(f, weights, nuisances, 1)
            data = replace(self, fitted_to=f, drift=fit.drift(self.fit, f))
        return data.at(fit, f, nuisances)

    def at(self, fit: LifetimeFit, f: Floats, nuisances: Nuisances) -> tuple[Self, Nuisances]:
        """With another lifetime. f is the yield for the present one."""
        z = fit.as_bright_as(self.fit, f) * fit.response(0)
        data = replace(self, fit=fit)._along(fit.model.forward(0, z) + nuisances.fitted_leak)
        return data, nuisances.with_leak_shape(data.nuisances.leak_shape)

    def beside(self, h: Floats, weights: Floats, nuisances: Nuisances, steps: int) -> LifetimeFit:
        """The lifetime, refitted for the yield h."""
        fit = self.fit.uniform(h, weights) if self.fitted_to is None else self.fit
        return fit.stepped(h, weights, nuisances, steps)

    def _along(self, predicted: Phasors) -> Self:
        """Along a prediction, noise has a mean of zero. In an amplitude it has not."""
        model, response = self.fit.model, self.fit.response(0)
        along = np.exp(-1j * np.angle(predicted))
        A = Operator(
            model.shape,
            lambda h: (along * model.forward(0, response * h)).real,
            lambda b: (response * model.transposed(0, along * b)).real,
            focus=model.focused,
        )
        nuisances = self.nuisances.with_leak_shape(along.real)
        return replace(self, A=A, g=(along * self.fit.aligned(0)).real, nuisances=nuisances)
