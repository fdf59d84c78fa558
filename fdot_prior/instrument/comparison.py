"""The measured excitation beside the model's, with a free coupling for each optode."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdot_prior.arrays import Bools, Floats
from fdot_prior.instrument.channel_layout import ChannelLayout
from fdot_prior.instrument.noise import noise_levels, robust_deviation
from fdot_prior.solver.projection import Projection

MOST_REFITS, WEIGHTS_SETTLED = 6, 0.02
# A reading under this many times the dark noise says nothing, and dividing by it does harm.
FAINTEST = 3.0
# A residual of this many deviations has half the weight.
WILD = 3.0
# No model of light is better than this, however clean the data.
LEAST_SPREAD = 1e-3
# Readings beyond the number of couplings that a comparison needs.
FEWEST_SPARE = 8
# A fitted dark offset is taken to be unsure by this share, which counts as dark noise.
OFFSET_ERROR = 0.1


@dataclass(frozen=True, eq=False)
class Residual:
    """What a free term for each optode leaves of the gap between readings and model.

    Attributes:
        residual: For each reading; NaN where it is left out, or too faint.
        weights: Of each residual in the fit: about 1, and less for faint and for wild ones.
    """

    layout: ChannelLayout
    residual: Floats
    weights: Floats

    @cached_property
    def spare(self) -> int:
        """How many readings there are beyond what the optodes' terms take up."""
        return spare_readings(self.used, self.layout)

    @property
    def used(self) -> Bools:
        return np.isfinite(self.residual)

    @cached_property
    def spread(self) -> float:
        """The typical size of the residual: noise and model error together."""
        count = np.count_nonzero(self.used)
        return robust_deviation(self.residual[self.used]) * (count / max(self.spare, 1)) ** 0.5

    @cached_property
    def systematic(self) -> float:
        """The part of the residual that is alike in neighbouring readings, and so is no noise."""
        tamed = self.weights * self.residual
        return self.layout.systematic(tamed) / float(np.median(self.weights[self.used]))

    @cached_property
    def without_couplings(self) -> Projection:
        """For weighted values."""
        return Projection(self.layout.weighted_incidence(self.weights))


@dataclass(frozen=True, eq=False)
class Comparison(Residual):
    """The residual is ln(measured / expected).

    Attributes:
        expected: The model's excitation times the fitted couplings.
        dark_noise: The standard deviation of a reading without light, where the data shows it.
    """

    modelled: Floats
    expected: Floats
    dark_noise: float

    @property
    def own_noise(self) -> Floats:
        """The dark noise relative to each reading; infinite for those that are left out."""
        nowhere = np.full(len(self.weights), np.inf)
        return np.divide(self.dark_noise, self.expected, out=nowhere, where=self.used)

    @cached_property
    def decay(self) -> Floats:
        """The weighted part of ln(modelled) that no coupling can stand for."""
        return self.without_couplings(self.weights * logarithm(self.modelled))

    @cached_property
    def steepness(self) -> float:
        """How much faster than the model's the measured light fades: 0.1 is 10 % faster."""
        weighted = self.weights * np.nan_to_num(self.residual)
        return float(self.decay @ weighted / (self.decay @ self.decay or 1.0))

    @cached_property
    def span(self) -> float:
        """The root mean square of `decay`: over how many factors of e the light is compared."""
        return float(np.linalg.norm(self.decay) / (np.linalg.norm(self.weights) or 1.0))


def logarithm(light: Floats) -> Floats:
    """Zero where there is none."""
    return np.log(light, out=np.zeros(len(light)), where=light > 0)


def fit_optodes(
    layout: ChannelLayout,
    gap: Floats,
    weights: Floats,
    own_noise: Callable[[Floats, Floats], Floats],
    trends: Sequence[Floats] = (),
) -> tuple[Floats, Floats]:
    """The robust fit of `gap` by a term for each optode and by `trends`, and its last weights.

    `own_noise` gives, for a fit and its weights, what each reading has beyond the common noise.
    It is infinite for those that are to be left out.
    """
    columns = layout.weighted_incidence(np.ones(len(gap)), *trends)
    for _ in range(MOST_REFITS):
        weighted = layout.weighted_incidence(weights, *(weights * trend for trend in trends))
        fitted = columns @ Projection(weighted).coefficients(weights * gap)
        noise, before = own_noise(fitted, weights), weights
        spread = max(robust_deviation((gap - fitted)[np.isfinite(noise)]), LEAST_SPREAD)
        weights = spread / np.sqrt(spread**2 + noise**2 + ((gap - fitted) / WILD) ** 2)
        if np.abs(weights - before).max() < WEIGHTS_SETTLED:
            break
    return fitted, weights


def compare(
    measured: Floats,
    modelled: Floats,
    layout: ChannelLayout,
    dark_noise: float | None = None,
    *,
    any_optics: bool = False,
    start: Floats | None = None,
) -> Comparison | None:
    """Fit the couplings robustly. None if they would take up nearly all of the readings.

    Args:
        measured: NaN for a reading that is to be left out.
        dark_noise: By default it is estimated.
        any_optics: Also fit a trend, which stands in for wrong bulk optics without a light solve.
        start: The weights of a similar comparison.
    """
    present = (measured > 0) & (modelled > 0)
    gap = present * (logarithm(measured) - logarithm(modelled))
    trends = [t - t.mean() for t in (logarithm(modelled), layout.distances) if any_optics]
    if spare_readings(present, layout) - len(trends) < FEWEST_SPARE:
        return None
    dark, expected = dark_noise or 0.0, modelled

    def in_the_dark(fitted: Floats, weights: Floats) -> Floats:
        nonlocal dark, expected
        expected = modelled.clip(min=0) * np.exp(fitted.clip(-300, 300))
        if dark_noise is None:
            trusted = np.where(weights > 0.2, gap - fitted, np.nan)
            dark = _dark_noise(measured, expected, trusted, layout)
        if (
            dark_noise is None
            and spare_readings(present & (expected > FAINTEST * dark), layout) < FEWEST_SPARE
        ):
            dark = 0.0  # Readings that are all noise are better shown as a mismatch.
        used = present & (expected > FAINTEST * dark)
        return np.divide(dark, expected, out=np.full(len(used), np.inf), where=used)

    if start is None:
        # The dark noise is not yet known, so the faintest third starts with little weight.
        start = np.where(measured >= np.quantile(measured[present], 1 / 3), 1.0, 0.1)
    fitted, weights = fit_optodes(layout, gap, start * present, in_the_dark, trends)
    residual = np.where(weights > 0, gap - fitted, np.nan)
    found = Comparison(layout, residual, weights, modelled, expected, dark)
    return found if found.spare - len(trends) >= FEWEST_SPARE else None


def spare_readings(used: Bools, layout: ChannelLayout) -> int:
    return int(used.sum() - np.count_nonzero(used @ layout.incidence))


def dark_offset(measured: Floats, loose: Comparison, slight: float) -> float:
    """What all readings hold beside the light, if that accounts for most of their misfit.

    It must also account for more than what is `slight` in their logarithm. The fit is
    Gauss-Newton on ln(measured / (light + offset)), with the light as free as it is in `loose`.
    """
    layout, used = loose.layout, loose.used
    light, offset, weights = np.where(used, loose.expected, 1.0), 0.0, loose.weights
    trends = [t - t.mean() for t in (logarithm(loose.modelled), layout.distances)]
    columns = layout.weighted_incidence(np.ones(len(light)), *trends)
    before = np.linalg.norm(weights * np.nan_to_num(loose.residual))
    for step in range(MOST_REFITS):
        total = np.maximum(light + offset, light / 2)
        misfit = weights * (logarithm(measured) - np.log(total))
        share = weights * light / total
        block = layout.weighted_incidence(share, weights / total, *(share * t for t in trends))
        fit = Projection(block)
        left, change = np.linalg.norm(fit(misfit)), fit.coefficients(misfit)
        if step == 0 and left > 0.9 * before:
            break
        offset += change[0]
        light = light * np.exp((columns @ change[1:]).clip(-1, 1))
    needed = max(float(left), slight * float(np.linalg.norm(weights)))
    return float(offset) if before**2 - left**2 > needed**2 else 0.0


def _dark_noise(
    measured: Floats, expected: Floats, trusted: Floats, layout: ChannelLayout
) -> float:
    """Model error also grows in faint readings. But neighbours share it, and it stays small."""
    level = expected[layout.sample] * np.exp(layout.around(trusted))
    present = (measured[layout.sample] > 0) & (level > 0)
    if not present.any():
        return 0.0
    own, level = measured[layout.sample][present], level[present]
    faint = np.quantile(own, 0.01)
    relative, dark = noise_levels(own - level, np.array([level, np.full(len(level), faint)]))
    return float(dark * faint) if dark > max(2 * relative, 0.1) else 0.0
