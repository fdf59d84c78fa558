"""What the instrument and the light model's errors do to the ratios, as unknowns beside the image.

    g = exp(gains) (exp(factors) A f + bleed-through) + offsets

Each is a `Term`: a few shapes over the readings, with a Gaussian prior on their coefficients.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.spatial.distance import cdist

from fdot_prior.arrays import Floats
from fdot_prior.instrument.channel_layout import ChannelLayout
from fdot_prior.instrument.comparison import OFFSET_ERROR
from fdot_prior.instrument.inspection import Inspection

# "auto" fits up to this many gains, since more are too slow, and needs so many readings for each.
MOST_GAINS, READINGS_PER_GAIN = 2000, 4
# The largest plausible standard deviation of the gains' logarithms.
GAIN_SPREAD = 0.3
# The smooth error is alike over this many mm of a source's and a detector's position. So many
# features describe it.
ERROR_LENGTH, ERROR_FEATURES = 10.0, 150
# The error of short pairs fades over these many transport lengths, or as 1 / distance.
SHORT_PAIR_DECAYS = 1.5, 4.0


class Prior(Enum):
    """How a term's prior standard deviation is found. It is never more than `Term.largest`."""

    SHARED = auto()  # One is learnt for all coefficients.
    HEAVY_TAILED = auto()  # The same, but a coefficient that stands far apart gets its own.
    FIXED = auto()  # Each coefficient has the largest, and is kept or dropped by itself.
    POSITIVE = auto()  # Each coefficient has its own, of any size, and cannot be negative.


class Role(Enum):
    """Where a term stands in the equation above."""

    GAIN = auto()
    FACTOR = auto()
    BLEED_THROUGH = auto()
    OFFSET = auto()


@dataclass(frozen=True, eq=False)
class Term:
    """
    Attributes:
        shapes: (readings, shapes).
        mixture: (shapes, coefficients), if a coefficient stands for more than one shape.
        origin: The coefficients that the operator A holds already.
    """

    role: Role
    shapes: csr_array
    largest: float = math.inf
    prior: Prior = Prior.POSITIVE
    mixture: Floats | None = None
    origin: Floats | float = 0.0

    @property
    def size(self) -> int:
        return (self.shapes if self.mixture is None else self.mixture).shape[1]

    def mixed(self, coefficients: Floats) -> Floats:
        """Return the size of each shape."""
        return coefficients if self.mixture is None else self.mixture @ coefficients


@dataclass(frozen=True, eq=False)
class Nuisances:
    """The terms at given coefficients.

    Attributes:
        known_leak: The stated bleed-through of each reading, which g no longer holds.
        leak_shape: How much of the bleed-through each reading shows: with phases, not all.
        coefficients: By the terms' names. Missing ones are zero.
    """

    terms: Mapping[str, Term]
    known_leak: Floats
    leak_shape: Floats | float
    coefficients: Mapping[str, Floats]

    def of(self, name: str) -> Floats:
        return self.coefficients.get(name, np.zeros(self.terms[name].size))

    def effect(self, role: Role) -> Floats:
        terms = ((self.of(name), term) for name, term in self.terms.items() if term.role is role)
        own = (term.shapes @ term.mixed(values - term.origin) for values, term in terms)
        return sum(own, np.zeros(len(self.known_leak)))

    @cached_property
    def gains(self) -> Floats:
        return _bounded_exp(self.effect(Role.GAIN))

    @cached_property
    def factors(self) -> Floats:
        """The whole factor on each reading's fluorescence."""
        return self.gains * _bounded_exp(self.effect(Role.FACTOR))

    @cached_property
    def _leak(self) -> Floats:
        return self.gains * self.leak_shape * (self.known_leak + self.effect(Role.BLEED_THROUGH))

    def predicted(self, signal: Floats) -> Floats:
        """Return the ratios g for the fluorescence `signal`, which is A f."""
        offsets = self.effect(Role.OFFSET) - self.leak_shape * self.known_leak
        return self.factors * signal + self._leak + offsets

    def derivative(self, name: str, signal: Floats) -> csr_array:
        """Return the derivative of `predicted` in the size of each shape of a term."""
        scales = {
            Role.GAIN: self.factors * signal + self._leak,
            Role.FACTOR: self.factors * signal,
            Role.BLEED_THROUGH: self.gains * self.leak_shape,
            Role.OFFSET: np.ones(len(signal)),
        }
        return csr_array(diags_array(scales[self.terms[name].role]) @ self.terms[name].shapes)


def _bounded_exp(logarithm: Floats) -> Floats:
    """The linearisation can overshoot far, for an optode that sees no dye."""
    return np.exp(logarithm.clip(-2 * math.pi, math.pi))


def instrument_terms(inspection: Inspection, reciprocal: Floats, lit: bool) -> dict[str, Term]:
    """Return all that each band's settings leave open. `reciprocal` is 1 / excitation, or zero.

    Light that is not `lit` by a source has no bleed-through, and gains only if they are asked for.
    """
    layout, bands = inspection.frame.layout, inspection.bands or [inspection]
    settings, in_band = [band.frame.settings for band in bands], layout.in_band
    gains = np.count_nonzero(layout.incidence[layout.present].sum(axis=0))
    determined = gains <= min(MOST_GAINS * layout.bands, len(layout.present) / READINGS_PER_GAIN)
    free = [own.gains == "fit" or (own.gains == "auto" and determined and lit) for own in settings]
    leaks = np.array([lit and own.bleed_through in ("auto", "fit") for own in settings])
    darks = np.array([own.dark is None for own in settings])
    # What is left of the excitation's offset is a small share of the one that was taken off, or
    # else of the faintest excitation.
    faintest = 1 / (reciprocal.max() or np.inf)
    rests = OFFSET_ERROR * np.array(
        [(b.dark or faintest) * b.frame.fits_offset * lit for b in bands]
    )
    terms = {
        "gains": Term(
            Role.GAIN, layout.incidence * (in_band @ free)[:, None], GAIN_SPREAD, Prior.HEAVY_TAILED
        ),
        "bleed_through": Term(Role.BLEED_THROUGH, in_band * leaks),
        "dark": Term(Role.OFFSET, in_band * darks * reciprocal[:, None]),
        "excitation_dark": Term(Role.GAIN, in_band * rests * reciprocal[:, None], 3.0, Prior.FIXED),
    }
    return {name: term for name, term in terms.items() if term.shapes.count_nonzero()}


def model_error_terms(
    layout: ChannelLayout, bins: csr_array, transport_length: float, size: float
) -> dict[str, Term]:
    """Return the errors of diffusion, of the optics and of the mesh, which neighbours share.

    `bins` is (bins, readings), and `size` the errors' relative standard deviation at most. Light
    without a source has a `transport_length` of zero.
    """
    members, bands = csr_array(bins.T), layout.bands
    totals = (bins @ np.column_stack([layout.places, np.ones(bins.shape[1])])).reshape(
        bands, bins.shape[0] // bands, -1
    )
    places = totals[..., :-1].sum(axis=0) / totals[..., -1:].sum(axis=0)

    def term(shapes: Floats, largest: float) -> Term:
        return Term(Role.FACTOR, members, largest, Prior.SHARED, shapes)

    terms = {
        "smooth_error": term(np.tile(_kernel_features(places / ERROR_LENGTH), (bands, 1)), size)
    }
    if bands > 1:
        terms["band_error"] = term(np.eye(bands).repeat(len(places), axis=0), size)
    if transport_length:
        distances = np.linalg.norm(places[:, :3] - places[:, 3:], axis=1, keepdims=True)
        paths = (distances / transport_length).clip(min=1)
        fading = np.hstack([np.exp(-paths / SHORT_PAIR_DECAYS), 1 / paths])
        # The longer half of the pairs sets the yield's scale.
        fading = (fading - np.median(fading, axis=0)).clip(min=0)
        terms["short_pairs"] = term(np.tile(fading, (bands, 1)), 1.0)
    return terms


def _kernel_features(points: Floats) -> Floats:
    """Return (points, features), whose rows' products are about exp(-distance^2 / 2).

    This is Nystrom's approximation, which drops what a single point's variance would hide.
    """
    chosen = np.random.default_rng(0).permutation(len(points))[:ERROR_FEATURES]
    kernel = np.exp(-cdist(points, points[chosen], "sqeuclidean") / 2)
    values, axes = np.linalg.eigh(kernel[chosen])
    kept = values > 1 / ERROR_FEATURES
    return kernel @ (axes[:, kept] / np.sqrt(values[kept]))
