"""The coarse model as a matrix: one column for each unknown, one row for each bin of readings."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.instrument.channel_layout import ChannelLayout
from fdot_prior.solver.operator import Operator

# Readings beyond this many, or this many for each gain, are averaged with their neighbours.
MOST_ROWS, ROWS_PER_GAIN = 8000, 100
_ROWS_AT_ONCE = 2048


def bins_of(layout: ChannelLayout, usable: Bools) -> csr_array:
    """(bins, readings): the mean of one source's readings within each cell of a grid."""
    used = np.flatnonzero(usable)
    most = max(MOST_ROWS, ROWS_PER_GAIN * layout.incidence.shape[1])
    number, places = np.arange(len(used)), layout.places[used, 3:].round(6)
    side = np.ptp(places, axis=0).max() / 200 or 1.0
    while number.max() >= most:
        cells = ((places - places.min(axis=0)) / side).astype(int) @ [1, 256, 256**2]
        cells += 256**3 * layout.groups[0].of_reading[used]
        number = np.unique(cells, return_inverse=True)[1]
        side *= max((number.max() / most) ** 0.5, 1.1)
    shares = 1 / np.bincount(number)[number]
    return csr_array((shares, (number, used)), (number.max() + 1, len(usable)))


def responses(A: Operator, shapes: csr_array, bins: csr_array) -> Floats:
    """(shapes, bins), in single precision. Collective."""
    found = np.empty((shapes.shape[0], bins.shape[0]), np.float32)
    for row, start, end in zip(found, shapes.indptr, shapes.indptr[1:], strict=False):
        nodes, values = shapes.indices[start:end], shapes.data[start:end]
        row[:] = bins @ A.matvec(np.bincount(nodes, values, shapes.shape[1]))
    return found


@dataclass(frozen=True, eq=False)
class Columns:
    """Weighted columns: those of `unscaled` times `scales`, and then mixtures of the first ones.

    Each dye has them all in turn, times its spectrum.

    Attributes:
        spectra: (dyes, bands).
        band: Of each row, in rising order.
    """

    unscaled: Floats
    scales: Floats
    mixtures: Floats
    spectra: Floats
    band: Ints

    def __len__(self) -> int:
        return len(self.spectra) * (len(self.unscaled) + self.mixtures.shape[1])

    def times(self, vectors: Floats) -> Floats:
        """(columns, vectors): their inner products with each row of `vectors`."""
        total = np.zeros((len(self), len(vectors)))
        for band, shares in enumerate(self.spectra.T):
            own = np.zeros((len(self.unscaled), len(vectors)))
            for rows, block in self._blocks(band):
                own += block @ vectors[:, rows].T
            total += np.kron(shares[:, None], self.extended(own))
        return total

    @cached_property
    def gram(self) -> Floats:
        total = np.zeros((len(self), len(self)))
        for band, shares in enumerate(self.spectra.T):
            own = np.zeros((len(self.unscaled),) * 2)
            for _, block in self._blocks(band):
                own += block @ block.T
            total += np.kron(np.outer(shares, shares), self.extended(self.extended(own).T))
        return total

    def extended(self, values: Floats) -> Floats:
        """From one row for each unmixed column to one for each column of a dye."""
        return np.vstack([values, self.mixtures.T @ values[: len(self.mixtures)]])

    def _blocks(self, band: int) -> Iterator[tuple[slice, Floats]]:
        first, end = np.searchsorted(self.band, [band, band + 1])
        for start in range(first, end, _ROWS_AT_ONCE):
            rows = slice(start, min(start + _ROWS_AT_ONCE, end))
            yield rows, self.unscaled[:, rows] * self.scales[rows]


def numbered(sizes: dict[str, int]) -> dict[str, Ints]:
    """Consecutive numbers for each name."""
    ends = np.cumsum([0, *sizes.values()])
    return {name: np.arange(ends[k], ends[k + 1]) for k, name in enumerate(sizes)}
