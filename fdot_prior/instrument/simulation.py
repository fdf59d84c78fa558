"""What an imperfect instrument makes of the light: all that is known of it, and its flaws."""

from dataclasses import replace

import numpy as np

from fdot_prior.arrays import Floats
from fdot_prior.errors import InputError
from fdot_prior.instrument.channel_layout import Group
from fdot_prior.instrument.corrections import Corrections
from fdot_prior.instrument.readings import Readings
from fdot_prior.instrument.settings import InstrumentSettings

# What a broken fibre reads, beside the faintest sound reading, and how much that wavers.
BROKEN_LEVEL, BROKEN_SPREAD = 0.01, 0.3


def collected_light(
    light: Readings, settings: InstrumentSettings, groups: tuple[Group, ...], seed: int
) -> Readings:
    """What passes the couplings and the filter."""
    assert light.excitation is not None
    known, flaws, rng = (
        Corrections(settings, groups),
        settings.simulate,
        np.random.default_rng([seed, 1]),
    )

    def per_optode(spread: float) -> Floats:
        real = groups[-1:] if light.absolute else groups
        each = [rng.lognormal(0, spread, len(group.ids))[group.of_reading] for group in real]
        return np.prod(each, axis=0)

    coupling, gains = per_optode(flaws.coupling), per_optode(flaws.gains) * known.gains
    leak = known.bleed_through + flaws.bleed_through
    emission = coupling * gains * (light.emission + leak * light.excitation)
    excitation = coupling * light.excitation * rng.normal(1, flaws.excitation_noise, len(coupling))
    for role, ids in (("source", flaws.broken_sources), ("detector", flaws.broken_detectors)):
        group = next((group for group in groups if group.role == role), None)
        for name in map(str, ids):
            if group is None or name not in group.ids:
                raise InputError(f"instrument.simulate.broken_{role}s: there is no {role} {name!r}")
            broken = group.of_reading == group.ids.index(name)
            floor = BROKEN_LEVEL * light.excitation[light.excitation > 0].min()
            excitation[broken], emission[broken] = rng.lognormal(
                np.log(floor), BROKEN_SPREAD, (2, broken.sum())
            )
    return replace(light, excitation=excitation, emission=emission)


def detected(
    light: Readings,
    settings: InstrumentSettings,
    groups: tuple[Group, ...],
    noise: float,
    seed: int,
) -> tuple[Floats, Floats]:
    """The excitation and the emission that fibres' detectors read. `noise` is the emission's."""
    assert light.excitation is not None
    known, flaws, rng = (
        Corrections(settings, groups),
        settings.simulate,
        np.random.default_rng(seed),
    )
    noisy = light.emission * (1 + noise * rng.standard_normal(len(light.emission)))

    def read(values: Floats, wavelength: str) -> Floats:
        brightest = values.max()
        dark_noise = np.hypot(settings.noise_at(wavelength) or 0.0, flaws.dark_noise * brightest)
        dark = known.dark(wavelength) + rng.normal(flaws.dark * brightest, dark_noise, len(values))
        limit = np.minimum(
            known.saturation(wavelength),
            flaws.saturation * brightest if flaws.saturation else np.inf,
        )
        return np.minimum(values + dark, limit)

    return read(light.excitation, "excitation"), read(noisy, "emission")
