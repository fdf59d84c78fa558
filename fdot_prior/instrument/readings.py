"""Readings as they were measured."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fdot_prior.arrays import Floats, Ints
from fdot_prior.instrument.modulation import Modulation

COLUMN_BITS, REPEAT_BITS = 26, 18


@dataclass(frozen=True, eq=False)
class Readings:
    """The usable channels of one frame.

    Attributes:
        addresses: (channels, 2): each reading's row and column in its instrument's table, sorted.
            An address may be measured twice.
        emission: The fluorescence. Without `excitation`, it is already divided by that.
        excitation: None if the file has none.
        sigma: The standard deviation of each emission, where the file has it.
        calibrated: NIRFAST's calibrated amplitudes: the ratio, times its model's excitation.
        dropped: How many channels were left out, by cause.
        unlit: The addresses of those among them whose excitation is zero or negative.
        modulation: Of modulated light. The readings above are then its first amplitudes.
        absolute: There is no excitation, and the emission is in photons/s/mm².
    """

    addresses: Ints
    emission: Floats
    excitation: Floats | None = None
    sigma: Floats | None = None
    calibrated: bool = False
    dropped: dict[str, int] = field(default_factory=dict)
    unlit: Ints = field(default_factory=lambda: np.empty((0, 2), dtype=int))
    modulation: Modulation | None = None
    absolute: bool = False

    def on(self, addresses: Ints) -> "Readings":
        """At these sorted addresses, NaN where it has none, and with no light where it is unlit.

        Where an address is asked for more often than it was measured, the surplus reads NaN.
        """
        rows = np.searchsorted(keys_of(addresses), keys_of(self.addresses))
        own = np.isin(keys_of(self.addresses), keys_of(addresses))

        def spread(values: Floats) -> Floats:
            wide = np.full(len(addresses), np.nan)
            wide[rows[own]] = values[own]
            return wide

        excitation, sigma = (
            None if v is None else spread(v) for v in (self.excitation, self.sigma)
        )
        if excitation is not None:
            excitation[np.isnan(excitation) & np.isin(keys_of(addresses), keys_of(self.unlit))] = (
                0.0
            )
        return Readings(
            addresses,
            spread(self.emission),
            excitation,
            sigma,
            self.calibrated,
            self.dropped,
            modulation=self.modulation and self.modulation.by_channel(spread),
            absolute=self.absolute,
        )


def keys_of(addresses: Ints) -> Ints:
    """One rising number for each of these sorted addresses, which also counts their repeats."""
    entry = addresses[:, 0].astype(np.int64) << COLUMN_BITS | addresses[:, 1]
    return entry << REPEAT_BITS | np.arange(len(entry)) - np.searchsorted(entry, entry)


def merged_addresses(frames: Sequence[Readings]) -> Ints:
    """The addresses that any frame has, lit or not."""
    keys = [keys_of(addresses) for frame in frames for addresses in (frame.addresses, frame.unlit)]
    entries = np.unique(np.concatenate(keys)) >> REPEAT_BITS
    return np.column_stack(np.divmod(entries, 1 << COLUMN_BITS))
