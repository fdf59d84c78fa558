"""The coarse model as a matrix: one column for each unknown, one row for each bin of readings."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy.sparse import csr_array, sparray

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.backend.parallel import thread_pool
from fdot_prior.instrument.channel_layout import ChannelLayout
from fdot_prior.instrument.shared_noise import SharedNoise
from fdot_prior.mesh.domain import Domain

# Readings beyond this many, or this many for each gain, are averaged with their neighbours.
MOST_ROWS, ROWS_PER_GAIN = 8000, 100
_ROWS_AT_ONCE = 1024


def bins_of(layout: ChannelLayout, usable: Bools) -> csr_array:
    """(bins, readings): the mean of one source's readings within each cell of a grid.

    Each band has the same bins in turn. Some may be empty.
    """
    by_band = usable.reshape(layout.bands, -1)
    used = np.flatnonzero(by_band.any(axis=0))
    most = max(MOST_ROWS, ROWS_PER_GAIN * layout.incidence.shape[1] / layout.bands)
    number, places = np.arange(len(used)), layout.places[used, 3:].round(6)
    side = np.ptp(places, axis=0).max() / 200 or 1.0
    while number.max() >= most:
        cells = ((places - places.min(axis=0)) / side).astype(int) @ [1, 256, 256**2]
        cells += 256**3 * layout.groups[0].of_reading[used]
        number = np.unique(cells, return_inverse=True)[1]
        side *= max((number.max() / most) ** 0.5, 1.1)
    count, (band, own) = number.max() + 1, np.nonzero(by_band[:, used])
    rows, columns = band * count + number[own], np.flatnonzero(usable)
    return csr_array(
        (1 / np.bincount(rows)[rows], (rows, columns)), (layout.bands * count, len(usable))
    )


@dataclass(frozen=True, eq=False)
class Columns:
    """Weighted columns: those of `unscaled` times `scales`, and then mixtures of the first ones.

    Each dye has them all in turn, times its spectrum.

    Attributes:
        spectra: (dyes, bands).
        correlation: Of the noise between bands. The rows are whitened for it.
        domain, threads: Its ranks, each with so many threads, share the work on `gram`.
    """

    unscaled: Floats
    scales: Floats
    mixtures: Floats
    spectra: Floats
    correlation: float
    domain: Domain | None = None
    threads: int = 1

    def __len__(self) -> int:
        return len(self.spectra) * (len(self.unscaled) + self.mixtures.shape[1])

    @cached_property
    def shared(self) -> SharedNoise:
        return SharedNoise(self.scales.reshape(self.spectra.shape[1], -1) > 0, self.correlation)

    def weighted(self, columns: Floats) -> Floats:
        """Further ones, as (columns, rows)."""
        return self.shared.whitened(columns * self.scales)

    def times(self, vectors: Floats | csr_array) -> Floats:
        """(columns, vectors): their inner products with each row of `vectors`."""
        total = np.zeros((len(self), vectors.shape[0]))
        vectors = vectors @ self.shared.whitening if self.correlation else vectors
        for band, shares in enumerate(self.spectra.T):
            own = np.zeros((len(self.unscaled), vectors.shape[0]))
            for rows in self._blocks(band):
                own += self._weighted(rows) @ vectors[:, rows].T
            total += np.kron(shares[:, None], self.extended(own))
        return total

    @cached_property
    def gram(self) -> Floats:
        """Collective."""
        dyes, count = len(self.spectra), len(self) // len(self.spectra)
        rank, ranks = (self.domain.comm.rank, self.domain.comm.size) if self.domain else (0, 1)
        blocks = np.zeros((dyes, count, dyes, count))
        for band, shares in enumerate(self.spectra.T):
            own = self._blocks(band)[rank::ranks]
            with thread_pool(self.threads) as pool:
                squares = pool.map(
                    self._gram_of,
                    (own[k :: self.threads] for k in range(min(self.threads, len(own) or 1))),
                )
            whole = self.extended(self.extended(reduce(np.add, squares)).T)
            for one, other in np.ndindex(dyes, dyes):
                blocks[one, :, other] += shares[one] * shares[other] * whole
        total = (self.domain.total(blocks) if self.domain else blocks).reshape(len(self), -1)
        if self.correlation:
            by_band = self.unscaled.reshape(len(self.unscaled), *self.shared.used.shape)
            scales = self.scales.reshape(by_band.shape[1:]) * np.sqrt(self.shared.common)
            sums = np.vstack(
                [
                    self.extended(np.einsum("hbc,bc->hc", by_band, s[:, None] * scales))
                    for s in self.spectra
                ]
            )
            total = (total - sums @ sums.T) / (1 - self.correlation)
        return total

    def _gram_of(self, blocks: list[slice]) -> Floats:
        total = np.zeros((len(self.unscaled),) * 2)
        for block in map(self._weighted, blocks):
            total += block @ block.T
        return total

    def extended(self, values: Floats) -> Floats:
        """From one row for each unmixed column to one for each column of a dye."""
        return np.vstack([values, self.mixtures.T @ values[: len(self.mixtures)]])

    def _blocks(self, band: int) -> list[slice]:
        first, end = np.array([band, band + 1]) * self.shared.used.shape[1]
        return [slice(k, min(k + _ROWS_AT_ONCE, end)) for k in range(first, end, _ROWS_AT_ONCE)]

    def _weighted(self, rows: slice) -> Floats:
        return self.unscaled[:, rows] * self.scales[rows]


@dataclass(frozen=True, eq=False)
class FurtherColumns:
    """Those of `dense`, and then `mixtures` of those of `sparse`. Each is stored as a row.

    A gain acts on few readings. Dense, the gains would grow with the square of the bands.
    """

    dense: Floats
    sparse: csr_array
    mixtures: Floats

    def times(self, vectors: Floats | csr_array) -> Floats:
        mixed = self.sparse @ vectors.T
        mixed = mixed.toarray() if isinstance(mixed, sparray) else mixed
        return np.vstack([self.dense @ vectors.T, self.mixtures.T @ mixed])

    def gram_beside(self, first: Columns, data: Floats) -> Floats:
        """Of the `first` columns, then these, and then the data. Collective."""

        def products(vectors: Floats | csr_array) -> Floats:
            return np.vstack([first.times(vectors), self.times(vectors), vectors @ data])

        of_dense = products(np.vstack([self.dense, data]))
        of_sparse = products(self.sparse) @ self.mixtures if self.mixtures.size else of_dense[:, :0]
        across, own = np.split(
            np.hstack([of_dense[:, :-1], of_sparse, of_dense[:, -1:]]), [len(first)]
        )
        return np.block([[first.gram, across], [across.T, own]])


def numbered(sizes: dict[str, int]) -> dict[str, Ints]:
    """Consecutive numbers for each name."""
    ends = np.cumsum([0, *sizes.values()])
    return {name: np.arange(ends[k], ends[k + 1]) for k, name in enumerate(sizes)}
