"""Measurements, ready for the solver."""

from dataclasses import dataclass, field

from fdot_prior.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Readings:
    """The usable channels of one frame.

    Attributes:
        pairs: (channels, 2): the position of each channel's source and detector in their
            `Optodes`, sorted by source and then by detector. A pair may be measured twice.
        ratio: Emission over excitation (5.6).
        excitation: The measured excitation, where the file has it.
        sigma: The standard deviation of each ratio, where the file has it.
        calibrated: NIRFAST's calibrated amplitudes: `ratio` (and `sigma`) are still to be
            divided by the model's excitation.
        dropped: How many channels were left out, by cause.
    """

    pairs: Ints
    ratio: Floats
    excitation: Floats | None = None
    sigma: Floats | None = None
    calibrated: bool = False
    dropped: dict[str, int] = field(default_factory=dict)
