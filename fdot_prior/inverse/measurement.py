"""From an inspected frame to the data of the yield's problem."""

import numpy as np

from fdot_prior.errors import InputError
from fdot_prior.findings import Finding
from fdot_prior.instrument.channel_layout import NEIGHBOURS
from fdot_prior.instrument.inspection import Inspection
from fdot_prior.instrument.nuisances import Nuisances
from fdot_prior.instrument.uncertainty import (
    ENOUGH_TO_LEARN,
    FIRST_FLOOR,
    LEAST_FLOOR,
    DarkNoise,
    Uncertainty,
    noise_of_negatives,
)
from fdot_prior.inverse import defaults
from fdot_prior.inverse.data_term import Measurement, operator_of
from fdot_prior.inverse.modulated_data import ModulatedMeasurement
from fdot_prior.inverse.settings import SolverSettings
from fdot_prior.light.forward_model import ForwardModel
from fdot_prior.light.modulated_model import ModulatedModel

# About what diffusion and a mesh are off by in absolute readings.
ASSUMED_NOISE = 0.05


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
    ratios, count = inspection.ratios, np.isfinite(inspection.ratios.values).sum()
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
    model: ForwardModel,
    inspection: Inspection,
    noise: float | None,
    solver: SolverSettings,
    smooth: bool = False,
) -> Measurement:
    """A `smooth` image never falls to zero, so it cannot follow the faintest readings."""
    ratios, frame, adaptive = inspection.ratios, inspection.frame, solver.method == "auto"
    require_suitable_light(ratios.phasors is not None, frame.lifetimes, solver)
    if len(model.spectra) > 1 and not adaptive:
        raise InputError('several dyes need solver.method = "auto", and a priorconditioner')
    usable = np.isfinite(ratios.values) & (model.excitation > 0)
    usable &= ~(inspection.faulty & frame.robust) & ~(inspection.faint & adaptive)
    if not usable.any():
        raise InputError("no reading is usable: each is NaN, faulty, or has no light in the model")
    if noise is not None and not 0 <= noise < 1:
        raise InputError(f"noise is a relative standard deviation such as 0.01, not {noise}")
    noise = ASSUMED_NOISE if assumed_noise(inspection, noise) else noise
    known = noise is not None or ratios.sigma is not None
    defaults.require_noise_level(known, int(np.isfinite(ratios.values).sum()), solver)

    settings, agreement = frame.settings, inspection.agreement
    dimness, found = np.zeros(len(usable)), (0.0, 0.0)
    if adaptive and ratios.excitation is not None and not inspection.mixed_up:
        dimness = np.divide(1, ratios.excitation, out=dimness, where=usable)
        if ratios.sigma is None:
            leak = np.broadcast_to(ratios.bleed_through, frame.layout.bands)[frame.layout.band]
            emission = (ratios.values + leak) * ratios.excitation
            negative = noise_of_negatives(emission[usable]) if frame.blank is None else 0.0
            found = (agreement.loose.dark_noise if agreement else 0.0, negative)
    elif adaptive and not model.has_excitation:
        dimness = 1.0 * usable
        found = (0.0, noise_of_negatives(ratios.values[usable]) * (ratios.sigma is None))

    uncertainty = Uncertainty(
        np.where(usable, ratios.size, 0.0),
        noise,
        None if ratios.sigma is None else np.where(usable, ratios.sigma, 1.0),
        dimness,
        DarkNoise.of(settings.noise_at("excitation") if model.has_excitation else 0.0, found[0]),
        DarkNoise.of(settings.noise_at("emission"), found[1]),
        FIRST_FLOOR if smooth else LEAST_FLOOR,
    )
    nuisances = Nuisances(frame.layout, ratios.bleed_through)
    if adaptive and not inspection.mixed_up:
        of_bands = [each.frame.settings for each in inspection.bands or [inspection]]
        length = 1 / model.tissue.mean_musp if model.has_excitation else None
        nuisances = nuisances.trying(of_bands, dimness, length)
    data = Measurement(
        model,
        operator_of(model),
        np.where(usable, ratios.values, 0.0),
        usable,
        frame.layout,
        uncertainty,
        nuisances,
        adaptive,
        robust=bool(frame.robust and usable.sum() > NEIGHBOURS),
    )
    if ratios.phasors is None or not isinstance(model, ModulatedModel):
        return data
    return ModulatedMeasurement.of(
        data, model, ratios.phasors, frame.lifetimes, solver.priorconditioner
    )
