"""What fibres and cameras have in common.

An instrument keeps its readings in a table: source by detector for fibres, and image by pixel for
cameras. A reading's *address* is its row and column there. Its *pair* is the source and the
detector that stand for it in the forward model.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

from fdot_prior.arrays import Ints
from fdot_prior.instrument.channel_layout import Group
from fdot_prior.instrument.settings import InstrumentSettings
from fdot_prior.light.coupling import Pixels
from fdot_prior.light.optodes import Optodes


@dataclass(frozen=True, eq=False)
class Channels:
    """What the forward model must predict: one row of `addresses` and of `pairs` for each.

    `groups` are the parts of the instrument that have a coupling of their own.
    """

    addresses: Ints
    detectors: Optodes | Pixels
    pairs: Ints
    groups: tuple[Group, ...]


class Instrument(ABC):
    """Every rank holds it, but rank 0 alone traces its pixels and reads its files.

    Attributes:
        settings: What is known of its flaws, beyond what its readers have corrected.
        image_shape: (images, rows, columns), if the table's rows are images.
    """

    sources: Optodes
    settings: InstrumentSettings
    image_shape: tuple[int, int, int] | None = None

    @abstractmethod
    def addresses(self) -> Ints:
        """Every reading that it can take."""

    @abstractmethod
    def channels(self, addresses: Ints) -> Channels:
        """How the model reads these addresses."""

    @abstractmethod
    def names(self, row: int, column: int) -> tuple[str, str]:
        """An address, as the user knows it."""

    @abstractmethod
    def description(self) -> str: ...

    def unprocessed(self) -> Self:
        """The instrument as it records, before any binning or masking."""
        return self


def described(optodes: Optodes, name: str) -> str:
    if not optodes.are_real:
        return f"no {name}"
    widest = optodes.widths.max()
    return f"{len(optodes)} {name} ({f'Gaussian, {widest:g} mm' if widest else 'points'})"
