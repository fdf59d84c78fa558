"""What fibres and cameras have in common.

An instrument keeps its readings in a table: source by detector for fibres, and image by pixel for
cameras. A reading's *address* is its row and column there. Its *pair* is the source and the
detector that stand for it in the forward model.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fdot_prior.arrays import Ints
from fdot_prior.light.coupling import Pixels
from fdot_prior.light.optodes import Optodes


@dataclass(frozen=True, eq=False)
class Channels:
    """What the forward model must predict: one row of `addresses` and of `pairs` for each."""

    addresses: Ints
    detectors: Optodes | Pixels
    pairs: Ints


class Instrument(ABC):
    """Every rank holds it, but rank 0 alone traces its pixels and reads its files.

    Attributes:
        bleed_through: The share of the excitation that is known to pass the emission filter.
        image_shape: (images, rows, columns), if the table's rows are images.
    """

    sources: Optodes
    bleed_through = 0.0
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
    widest = optodes.widths.max()
    return f"{len(optodes)} {name} ({f'Gaussian, {widest:g} mm' if widest else 'points'})"


def merged_addresses(frames: Sequence[Ints]) -> tuple[Ints, list[Ints]]:
    """The addresses that any frame has, and where each frame's own lie among them."""
    columns = max(int(addresses[:, 1].max()) for addresses in frames) + 1
    keys = []
    for addresses in frames:
        entry = addresses[:, 0].astype(np.int64) * columns + addresses[:, 1]
        repeat = np.arange(len(entry)) - np.searchsorted(entry, entry)
        keys.append(entry << 24 | repeat)
    union = np.unique(np.concatenate(keys))
    places: list[Ints] = [np.searchsorted(union, key) for key in keys]
    return np.column_stack(np.divmod(union >> 24, columns)), places
