"""What the instrument and the light model's errors add to the ratios, as unknowns beside the image.

    g = (1 + a_s) (1 + b_d) (exp(error of short pairs) A f + leak) + dark / excitation

About the last fit this is linear in every unknown. So each nuisance is a few columns beside A, and
the evidence says whether it is there, and how large it is.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array, diags_array

from fdot_prior.arrays import Floats
from fdot_prior.instrument.channel_layout import ChannelLayout
from fdot_prior.instrument.settings import InstrumentSettings

# "auto" fits up to this many gains, since more are too slow, and needs so many readings for each.
MOST_GAINS, READINGS_PER_GAIN = 2000, 4
# The largest plausible spread of the gains.
GAIN_SPREAD = 0.3
# Diffusion and the mesh err most in short pairs. That error is a sum of shapes that fade over these
# many transport lengths, and of one that falls as 1 / distance. It is at most this in the shortest.
SHORT_PAIR_DECAYS, SHORT_PAIR_ERROR = (1.5, 4.0), 0.3


@dataclass(frozen=True, eq=False)
class Nuisance:
    """
    Attributes:
        shapes: (readings, unknowns): what each unknown does to each reading.
        relative: It scales the readings. Otherwise it adds to them, and is not negative.
        largest: The largest plausible spread of the unknowns, if they share one.
    """

    shapes: csr_array
    relative: bool = False
    largest: float | None = None


@dataclass(frozen=True, eq=False)
class Nuisances:
    """
    Attributes:
        known_leak: In each band, or in all.
        kinds: Those that are tried, by name. Each band has a leak and a dark offset of its own.
        values: The unknowns of those that the evidence kept.
        spreads: Their prior standard deviations.
        leak_shape: How much of the leak each reading shows: with phases, not all.
        other_dyes: Their ratios A f, while the image of one dye is sought.
    """

    layout: ChannelLayout
    known_leak: Floats | float
    kinds: Mapping[str, Nuisance] = field(default_factory=dict)
    values: Mapping[str, Floats] = field(default_factory=dict)
    spreads: Mapping[str, float] = field(default_factory=dict)
    leak_shape: Floats | float = 1.0
    other_dyes: Floats | float = 0.0

    def trying(
        self,
        settings: Sequence[InstrumentSettings],
        dimness: Floats,
        transport_length: float | None,
    ) -> Self:
        """With all that each band's settings leave open. `dimness` is 1 / excitation, or zero.

        Light without a source has no `transport_length`, and no leak and no short pairs.
        """
        layout, kinds, has_source = self.layout, {}, transport_length is not None
        gains = np.count_nonzero(layout.incidence[layout.present].sum(axis=0))
        determined = gains <= min(
            MOST_GAINS * layout.bands, len(layout.present) / READINGS_PER_GAIN
        )
        in_band = csr_array(np.eye(layout.bands)[layout.band])
        leaks = [has_source and own.bleed_through in ("auto", "fit") for own in settings]
        darks = [own.dark is None and dimness.any() for own in settings]
        free = [
            own.gains == "fit" or (own.gains == "auto" and determined and has_source)
            for own in settings
        ]
        if any(leaks):
            kinds["bleed_through"] = Nuisance(csr_array(in_band * np.array(leaks)))
        if any(darks):
            kinds["dark"] = Nuisance(csr_array(in_band * np.array(darks) * dimness[:, None]))
        if any(free):
            shapes = diags_array(in_band @ np.array(free)) @ layout.incidence
            kinds["gains"] = Nuisance(csr_array(shapes), True, GAIN_SPREAD)
        if transport_length is None:
            return replace(self, kinds=kinds)
        taken = layout.distances[layout.present].clip(min=transport_length)
        distances = np.append(layout.distances, np.median(taken)).clip(min=taken.min())[:, None]
        fading = np.exp((taken.min() - distances) / transport_length / SHORT_PAIR_DECAYS)
        shapes = np.hstack([fading, taken.min() / distances])
        # The longer half of the pairs sets the yield's scale.
        shapes = (shapes[:-1] - shapes[-1]).clip(min=0)
        kinds["short_pairs"] = Nuisance(csr_array(shapes), True, SHORT_PAIR_ERROR)
        return replace(self, kinds=kinds)

    def with_leak_shape(self, shape: Floats | float) -> Self:
        return replace(self, leak_shape=shape)

    def by_band(self, name: str) -> Floats:
        """Of a nuisance with one unknown in each band."""
        return self.values.get(name, np.zeros(self.layout.bands))

    @cached_property
    def fitted_leak(self) -> Floats:
        """On each reading."""
        return self.by_band("bleed_through")[self.layout.band]

    @cached_property
    def _leak(self) -> Floats:
        """Known and fitted together."""
        return (self.known_leak + self.by_band("bleed_through"))[self.layout.band]

    @cached_property
    def gains(self) -> Floats:
        """On each reading."""
        gains, groups = np.ones(len(self.layout.places)), self.layout.groups
        if "gains" in self.values:
            for group, own in zip(groups, self.layout.by_group(self.values["gains"]), strict=True):
                gains *= (1 + own[group.of_reading]).clip(min=0)
        return gains

    @cached_property
    def factors(self) -> Floats:
        """On each reading's fluorescence."""
        return self.gains * np.exp(self._effect("short_pairs"))

    def added(self, image_part: Floats | float) -> Floats:
        """All that they add to the ratios A f."""
        leak = self.leak_shape * ((self.gains - 1) * self._leak + self.fitted_leak)
        fluorescence = (self.factors - 1) * image_part + self.factors * self.other_dyes
        return fluorescence + leak + self._effect("dark")

    def columns(self, name: str, image_part: Floats) -> csr_array:
        """The derivative of the ratios in the unknowns of one nuisance."""
        leak, fluorescence = self.gains * self.leak_shape, self.factors * image_part
        scales = {
            "bleed_through": leak,
            "short_pairs": fluorescence,
            "gains": fluorescence + self._leak * leak,
        }
        shapes = self.kinds[name].shapes
        if name == "gains" and name in self.values:
            shapes = shapes @ diags_array(1 / (1 + self.values[name]).clip(min=0.1))
        return csr_array(diags_array(scales[name]) @ shapes if name in scales else shapes)

    def _effect(self, name: str) -> Floats | float:
        return self.kinds[name].shapes @ self.values[name] if name in self.values else 0.0
