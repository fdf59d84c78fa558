"""Which source is read by which detector, as a NIRFAST set or a Toast++ file lists it."""

from dataclasses import dataclass

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.light.optodes import Optodes


@dataclass(frozen=True, eq=False)
class Links:
    """The channels, in the order of the file.

    Attributes:
        pairs: (channels, 2): places in the sources and in the detectors. The detector is -1 in
            a switched-off slot of a legacy NIRFAST table.
        active: Whether each channel is switched on.
    """

    pairs: Ints
    active: Bools


@dataclass(frozen=True, eq=False)
class OptodeLayout:
    """Sources and detectors, and their channels if the files list any.

    Attributes:
        fwhm: That column of a NIRFAST set's sources, and None for other files.
    """

    sources: Optodes
    detectors: Optodes
    links: Links | None
    fwhm: Floats | None = None
