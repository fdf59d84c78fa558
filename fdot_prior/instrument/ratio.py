"""The normalised Born ratio (5.6): emission over excitation."""

from dataclasses import dataclass

from fdot_prior.arrays import Floats
from fdot_prior.instrument.readings import Readings


@dataclass(frozen=True, eq=False)
class Ratios:
    """One ratio for each reading, and its standard deviation where that is known."""

    values: Floats
    sigma: Floats | None


def born_ratios(readings: Readings, bleed_through: float = 0.0) -> Ratios:
    """`bleed_through` is the share of the excitation that passes the emission filter."""
    excitation = 1.0 if readings.excitation is None else readings.excitation
    sigma = None if readings.sigma is None else readings.sigma / excitation
    return Ratios(readings.emission / excitation - bleed_through, sigma)
