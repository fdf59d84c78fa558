"""From an inspected frame to the data of the yield's problem."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.errors import InputError
from fdot_prior.findings import Finding
from fdot_prior.instrument.channel_layout import NEIGHBOURS, ChannelLayout
from fdot_prior.instrument.data import Data, Status
from fdot_prior.instrument.inspection import Inspection
from fdot_prior.instrument.noise_model import ENOUGH_TO_LEARN, NOMINAL_NOISE, Noise
from fdot_prior.inverse import defaults
from fdot_prior.inverse.emission import Light
from fdot_prior.inverse.settings import SolverSettings
from fdot_prior.inverse.terms import Term, instrument_terms, model_error_terms
from fdot_prior.light.coupling import Pixels
from fdot_prior.light.forward_model import ForwardModel
from fdot_prior.light.spectral_model import SpectralModel
from fdot_prior.solver.operator import Operator

# About what diffusion and a mesh are off by in absolute readings.
ASSUMED_NOISE = 0.05
# Readings beyond this many, or this many for each gain, are averaged with their neighbours.
MOST_ROWS, ROWS_PER_GAIN = 8000, 100


@dataclass(frozen=True, eq=False)
class Measurement:
    """The ratios g, and all that is known of them before an image is sought.

    Attributes:
        readings: With the status that the settings give each.
        g: Their values, and zero for those that are not used.
        bins: (bins, readings): 1 where a reading is averaged into a row of the data term.
        model_error: The ratios' relative error from the model, as the excitation shows it.
        leak_shape: As for `Nuisances`.
        adaptive: False keeps to the paper: one weight for all, and nothing is learnt.
        robust: Whether outliers lose their weight.
    """

    light: Light
    readings: Data
    g: Floats
    layout: ChannelLayout
    bins: csr_array
    noise: Noise
    terms: Mapping[str, Term]
    model_error: float
    adaptive: bool
    robust: bool
    leak_shape: Floats | float = 1.0

    @property
    def model(self) -> ForwardModel:
        return self.light.model

    @cached_property
    def known_leak(self) -> Floats:
        return np.broadcast_to(self.readings.bleed_through, self.layout.bands)[self.layout.band]

    @property
    def operators(self) -> list[Operator]:
        """A, for the yield of each dye."""
        return [
            Operator(own.shape, own.matvec, own.rmatvec, None, own.focused, own.responses)
            for own in _of_dyes(self.model)
        ]

    def signal(self, yields: Floats) -> Floats:
        """Return the ratios A f of all dyes together. Collective."""
        return np.sum([A.matvec(f) for A, f in zip(self.operators, yields, strict=True)], axis=0)

    def exact_signal(self, model: ForwardModel, yields: Floats) -> Floats:
        """Return `signal` in this model, without its patches. Collective."""
        pairs = zip(_of_dyes(model), yields, strict=True)
        return np.sum([own.exact_matvec(f) for own, f in pairs], axis=0)

    def with_light(self, light: Light) -> Self:
        return replace(self, light=light)

    def revised(self, f: Floats, weights: Floats, leak: Floats) -> Self:
        """Return the data for the next step. With phases, they depend on the yield so far."""
        return self


def _of_dyes(model: ForwardModel) -> list[ForwardModel]:
    if isinstance(model, SpectralModel):
        return [model.of_dye(dye) for dye in range(len(model.spectra))]
    return [model]


def require_suitable_light(
    modulated: bool, lifetimes: tuple[float, ...] | None, solver: SolverSettings
) -> None:
    if modulated and solver.method == "paper":
        raise InputError('solver.method = "paper" takes continuous light only')
    if lifetimes is None:
        return
    if not modulated:
        raise InputError("two dyes' lifetimes need phases and data.frequency, or histograms")
    if len(lifetimes) != 2 or not 0 < min(lifetimes) < max(lifetimes) < np.inf:
        raise InputError("lifetimes are two different times in ns")


def assumed_noise(inspection: Inspection, noise: float | None) -> Finding | None:
    """Bioluminescence has one reading for each detector, so too few to learn from is usual."""
    ratios, count = inspection.data, np.isfinite(inspection.data.values).sum()
    is_known = noise is not None or ratios.sigma is not None
    if is_known or not inspection.frame.readings.absolute or count >= ENOUGH_TO_LEARN:
        return None
    return Finding(
        "noise-assumed",
        "note",
        f"{count} readings are too few to estimate their noise, so it is taken as "
        f"{ASSUMED_NOISE:.0%}, model error included. If you know it, give data.noise",
    )


def measurement(
    light: Light, inspection: Inspection, noise: float | None, solver: SolverSettings
) -> Measurement:
    """Return the amplitudes of an inspected frame, with the terms that its settings leave open."""
    readings, frame, adaptive = inspection.data, inspection.frame, solver.method == "auto"
    model, layout, agreement = light.given, frame.layout, inspection.agreement
    require_suitable_light(readings.phasors is not None, frame.lifetimes, solver)
    if len(model.spectra) > 1 and not adaptive:
        raise InputError('several dyes need solver.method = "auto", and a priorconditioner')
    tolerated = (inspection.faulty & (not frame.robust)) | (
        readings.has(Status.FAINT) & (not adaptive)
    )
    readings = readings.marked(tolerated & np.isfinite(readings.values), Status.USED)
    if not (used := readings.has(Status.USED)).any():
        raise InputError("no reading is usable: each is NaN, faulty, or has no light in the model")
    if noise is not None and not 0 <= noise < 1:
        raise InputError(f"noise is a relative standard deviation such as 0.01, not {noise}")
    noise = ASSUMED_NOISE if assumed_noise(inspection, noise) else noise
    known = noise is not None or readings.sigma is not None
    defaults.require_noise_level(known, int(np.isfinite(readings.values).sum()), solver)

    fitted = adaptive and not inspection.mixed_up
    reciprocal = 1.0 * (used & (adaptive and not model.has_excitation))
    if fitted and readings.excitation is not None:
        np.divide(1, readings.excitation, out=reciprocal, where=used)
    errors = Noise.of(readings, inspection, noise, reciprocal, adaptive)
    # A camera's pixels are averaged over two cells, since the mesh cannot follow finer detail.
    side = 2 * model.domain.mean(model.domain.edge_lengths) * isinstance(model.detectors, Pixels)
    bins, terms = _bins(layout, model.pairs[:, 1], used, side), {}
    size = NOMINAL_NOISE if model.has_excitation else ASSUMED_NOISE / 2
    shown = agreement.loose.systematic if agreement else 0.0
    if fitted:
        length = model.has_excitation / model.tissue.mean_musp
        terms = instrument_terms(inspection, reciprocal, model.has_excitation)
        terms |= model_error_terms(layout, bins, length, max(size, shown))
    g, robust = np.where(used, readings.values, 0.0), frame.robust and used.sum() > NEIGHBOURS
    return Measurement(
        light, readings, g, layout, bins, errors, terms, shown, adaptive, bool(robust)
    )


def _bins(layout: ChannelLayout, detectors: Ints, used: Bools, side: float) -> csr_array:
    """Each bin holds one source's readings at one detector, or within a cube of at least `side`.

    Their order does not depend on that of the readings. Each band has the same bins in turn.
    """
    by_band = used.reshape(layout.bands, -1)
    channels = np.flatnonzero(by_band.any(axis=0))
    most = max(MOST_ROWS, ROWS_PER_GAIN * layout.incidence.shape[1] / layout.bands)
    sources, places = layout.groups[0].of_reading[channels], layout.places[channels, 3:]

    def numbered(*keys: Ints) -> Ints:
        joint = np.ravel_multi_index(keys, [key.max() + 1 for key in keys])
        return np.unique(joint, return_inverse=True)[1]

    def in_cubes(side: float) -> Ints:
        return numbered(sources, *((places - places.min(axis=0)) / side).round().astype(int).T)

    number = in_cubes(side) if side else numbered(sources, detectors[channels])
    side = side or (float(np.ptp(places)) or 1.0) / math.sqrt(most)
    while number.max() >= most:
        number = in_cubes(side := side * 2 ** (1 / 3))
    count, (band, own) = number.max() + 1, np.nonzero(by_band[:, channels])
    entries = np.ones(len(own)), (band * count + number[own], np.flatnonzero(used))
    return csr_array(entries, (layout.bands * count, len(used)))
