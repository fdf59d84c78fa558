"""What an imperfect instrument makes of modulated light."""

import numpy as np

from fdot_prior.arrays import Floats, Phasors
from fdot_prior.instrument.corrections import Corrections
from fdot_prior.instrument.interface import Channels
from fdot_prior.instrument.modulation import Modulation
from fdot_prior.instrument.readings import Readings
from fdot_prior.instrument.settings import InstrumentSettings
from fdot_prior.instrument.simulation import collected_light, detected


def recorded(
    frequencies: Floats,
    excitation: Phasors,
    ratios: Phasors,
    channels: Channels,
    settings: InstrumentSettings,
    noise: float,
    seed: int,
) -> Modulation:
    """The amplitudes have the flaws of continuous light.

    Noise is as large across a reading as along it, and `coupling` also spreads the optodes' delays.
    """
    flaws, groups, rng = settings.simulate, channels.groups, np.random.default_rng([seed, 2])
    leak = Corrections(settings, groups).bleed_through + flaws.bleed_through
    light = np.array([excitation, excitation * (ratios + leak)])
    tight = {"bleed_through": 0.0}
    settings = settings.model_copy(update=tight | {"simulate": flaws.model_copy(update=tight)})
    amplitudes = np.empty(light.shape)
    for row, (lit, glowing) in enumerate(np.abs(light).swapaxes(0, 1)):
        collected = collected_light(
            Readings(channels.addresses, glowing, lit), settings, groups, seed
        )
        amplitudes[:, row] = detected(collected, settings, groups, noise, seed + row)

    delays = sum(rng.normal(0, flaws.coupling, len(g.ids))[g.of_reading] for g in groups)
    stated = [[[settings.noise_at(name) or 0.0]] for name in ("excitation", "emission")]
    dark = np.hypot(stated, flaws.dark_noise * amplitudes.max(axis=2, keepdims=True))
    relative = np.hypot(
        [[[flaws.excitation_noise]], [[noise]]], dark / np.abs(amplitudes).clip(min=1e-300)
    )
    errors = np.arctan(relative * rng.standard_normal(light.shape))
    lags = np.outer(frequencies / frequencies[0], delays) + errors - np.angle(light)
    return Modulation(frequencies, amplitudes, np.degrees(lags) % 360, in_degrees=True)
