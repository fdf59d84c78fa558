"""Undoing NIRFAST's calibration, which multiplies each ratio by its own model's excitation."""

import math
from dataclasses import replace

import numpy as np

from fdot_prior.arrays import Floats
from fdot_prior.instrument.readings import Readings
from fdot_prior.light.optics import Optics, boundary_coefficient

# NIRFAST turns every source by 0.15 radians, and keeps the real part of continuous light.
SOURCE_STRENGTH = math.cos(0.15)


def uncalibrated(readings: Readings, optics: Optics, excitation: Floats) -> Readings:
    """As plain ratios. `excitation` is our model's, at the `optics` that NIRFAST used."""
    zeta = boundary_coefficient(float(np.median(optics.refractive_index)), optics.zeta)
    # NIRFAST reads the fluence, which is 2 zeta times our exitance.
    theirs = SOURCE_STRENGTH * 2 * zeta * np.where(excitation > 0, excitation, np.nan)
    sigma = None if readings.sigma is None else readings.sigma / theirs
    return replace(readings, emission=readings.emission / theirs, sigma=sigma, calibrated=False)
