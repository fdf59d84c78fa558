"""The present values of all unknowns but the compact images."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import norm
from scipy.sparse import csr_array

from fdot_prior.arrays import Floats
from fdot_prior.instrument.noise_model import Noise
from fdot_prior.inverse.background import Background
from fdot_prior.inverse.measurement import Measurement
from fdot_prior.inverse.terms import Nuisances, Role, Term

# The name of a nuisance's term, or that of a part of the yield with the number of its dye.
type Key = str | tuple[str, int]


@dataclass(frozen=True, eq=False)
class Estimate:
    """
    Attributes:
        coefficients: Of each term, and of each dye's "levels" and "field". Missing ones are zero.
        spreads: Their prior standard deviations, as the evidence gave them.
        emission: The term of the emission's mua, if that is fitted.
    """

    data: Measurement
    background: Background
    noise: Noise
    coefficients: Mapping[Key, Floats] = field(default_factory=dict)
    spreads: Mapping[Key, Floats] = field(default_factory=dict)
    emission: Term | None = None

    @cached_property
    def nuisances(self) -> Nuisances:
        data = self.data
        terms = {**data.terms, **({"emission": self.emission} if self.emission else {})}
        own = {name: self.coefficients[name] for name in terms if name in self.coefficients}
        return Nuisances(terms, data.known_leak, data.leak_shape, own)

    @property
    def emission_logarithms(self) -> Floats:
        """Those of the factors on the emission's mua."""
        return self.coefficients.get("emission", self.data.light.logarithms)

    @property
    def fitted_leak(self) -> Floats:
        return self.nuisances.effect(Role.BLEED_THROUGH)

    @cached_property
    def levels(self) -> Floats:
        """(dyes, levels), in 1/mm."""
        none = np.zeros(len(self.background.names))
        dyes = range(len(self.data.model.spectra))
        return np.array([self.coefficients.get(("levels", d), none) for d in dyes]).clip(min=0)

    @property
    def uneven_levels(self) -> Floats:
        """`levels`, with zero for those that the field does not multiply."""
        return self.levels * self.background.is_uneven

    @cached_property
    def shapes(self) -> list[csr_array]:
        """For each dye, the yield of each unit level. Collective."""
        none = np.zeros(self.background.field.shape[1])
        fields = (self.coefficients.get(("field", d), none) for d in range(len(self.levels)))
        return [self.background.shapes(own) for own in fields]

    @cached_property
    def baselines(self) -> Floats:
        """(dyes, nodes): the backgrounds. Collective."""
        return np.array([c @ own for c, own in zip(self.levels, self.shapes, strict=True)])

    @property
    def data_norm(self) -> float:
        return float(norm(self.noise.scaled_weights * self.data.g)) or 1.0

    def contrast(self, dye: int) -> float:
        """Return the standard deviation of a dye's levels over their mean. Collective."""
        background = self.background
        domain, seen = background.domain, background.sight.sensitivity
        levels = self.levels[dye] @ background.levels
        mean, square = (domain.mean(seen * v) / domain.mean(seen) for v in (levels, levels**2))
        return float(np.sqrt(max(square / mean**2 - 1, 0.0))) * (
            np.count_nonzero(self.levels[dye]) > 1
        )

    def with_noise_of(self, predicted: Floats, determined: float) -> Self:
        """Return the estimate with the noise that these predicted ratios leave.

        So many `determined` unknowns have fitted a part of that noise.
        """
        data, noise = self.data, self.noise
        left = 1 - determined / noise.used.sum()
        residual = noise.used * (data.g - predicted) / np.sqrt(max(left, 0.5))
        expected = np.abs(predicted + (noise.size - np.abs(data.g)).clip(min=0))
        sample = np.bincount(data.layout.sample, minlength=len(residual)) > 0
        noise = noise.learnt(residual, expected, sample)
        noise = noise.with_outliers(residual) if data.robust else noise
        return replace(self, noise=noise.with_correlation(residual, data.layout.bands))
