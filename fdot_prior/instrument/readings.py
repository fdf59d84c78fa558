"""Readings as they were measured."""

from dataclasses import dataclass, field

from fdot_prior.arrays import Floats, Ints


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
    """

    addresses: Ints
    emission: Floats
    excitation: Floats | None = None
    sigma: Floats | None = None
    calibrated: bool = False
    dropped: dict[str, int] = field(default_factory=dict)
