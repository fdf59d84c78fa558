"""Modulated light as data for the yield's problem, which stays real.

Each complex ratio has a part along its prediction and a part across it. The first, at the lowest
frequency, gives the yield, at a lagged lifetime. The second, at all frequencies, gives the
lifetime (`inverse.lifetime`). Each hardly depends on the other's unknown, so a few turns suffice.
"""

from dataclasses import dataclass, fields, replace
from typing import Self, cast

import numpy as np
from scipy.sparse import csr_array

from fdot_prior.arrays import Floats, Phasors
from fdot_prior.inverse.decay import OneLifetime, TwoDyes
from fdot_prior.inverse.emission import Light
from fdot_prior.inverse.lifetime import LifetimeFit, PhaseProblem, SharedEdges
from fdot_prior.inverse.measurement import Measurement
from fdot_prior.light.forward_model import ForwardModel
from fdot_prior.light.modulated_model import ModulatedModel
from fdot_prior.solver.operator import Operator

# A lifetime of the other sign may leave this share of its own angle.
MIRRORED_FITS = 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class ModulatedMeasurement(Measurement):
    """`fit` is the lagged lifetime, and `along` turns each predicted ratio onto the real axis."""

    fit: LifetimeFit
    along: Phasors
    is_fitted: bool = False

    @classmethod
    def of(
        cls,
        data: Measurement,
        ratios: Phasors,
        lifetimes: tuple[float, ...] | None,
        priorconditioner: str,
    ) -> Self:
        """`data` holds the amplitudes of the complex `ratios`."""
        model, used = cast(ModulatedModel, data.model), data.noise.used
        lowest = model.omegas[model.omegas > 0][0]
        fit = LifetimeFit(
            model,
            data.layout,
            TwoDyes(*lifetimes[:2]) if lifetimes else OneLifetime(lowest),
            SharedEdges(model, priorconditioner),
            np.where(used, np.nan_to_num(ratios), 0),
            np.zeros(model.shape[1]),
            np.zeros(data.layout.incidence.shape[1]),
            fits_offsets="gains" in data.terms,
        ).uniform(np.ones(model.shape[1]), data.noise.weights)
        given = {field.name: getattr(data, field.name) for field in fields(data)}
        return cls(**given, fit=fit, along=np.ones(len(used), complex))._along(fit.measured[0])

    @property
    def operators(self) -> list[Operator]:
        model, response, along = self.model, self.fit.response(0), self.along
        if not model.omegas[0]:
            return super().operators

        def responses(shapes: csr_array, C: csr_array) -> Floats:
            return model.responses(csr_array(shapes * response), csr_array(C * along))

        return [
            Operator(
                model.shape,
                lambda h: (along * model.forward(0, response * h)).real,
                lambda b: (response * model.transposed(0, along * b)).real,
                focus=model.focused,
                shortcut=responses,
            )
        ]

    def exact_signal(self, model: ForwardModel, yields: Floats) -> Floats:
        return np.abs(model.forward(0, self.fit.response(0) * yields[0]))

    def with_light(self, light: Light) -> Self:
        fit = replace(self.fit, model=cast(ModulatedModel, light.model))
        return replace(self, light=light, fit=fit)

    def revised(self, f: Floats, weights: Floats, leak: Floats) -> Self:
        if not self.model.domain.max(np.abs(f)):
            return self
        fit = self.beside(f, weights, leak, 1)
        predicted = fit.model.forward(0, fit.as_bright_as(self.fit, f) * fit.response(0))
        return replace(self, fit=fit, is_fitted=True)._along(predicted + leak)

    def beside(self, h: Floats, weights: Floats, leak: Floats, steps: int) -> LifetimeFit:
        """Return the lifetime, refitted for the yield h."""
        fit = self.fit if self.is_fitted else self.fit.uniform(h, weights)
        fit = fit.stepped(h, weights, leak, steps)
        if mirrored := fit.mirrored(h, weights):
            # A wrong delay or a missing phase leads too, but fits no lifetime.
            shared = PhaseProblem(mirrored, h, weights, leak).systematic
            if shared < MIRRORED_FITS * fit.model.domain.mean(mirrored.s):
                return mirrored.stepped(h, weights, leak, steps)
        return fit

    def _along(self, predicted: Phasors) -> Self:
        """Along a prediction, noise has a mean of zero. In an amplitude it has not."""
        if not self.model.omegas[0]:  # The sum over a histogram has no phase.
            return self
        along = np.exp(-1j * np.angle(predicted))
        g = (along * self.fit.aligned(0)).real
        return replace(self, along=along, g=g, leak_shape=along.real)
