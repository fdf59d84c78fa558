"""Which optodes each reading involves, and which readings are alike."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy.sparse import csr_array, hstack

from fdot_prior.arrays import Floats, Ints
from fdot_prior.light.optodes import Optodes

if TYPE_CHECKING:
    from scipy.spatial import KDTree

    from fdot_prior.light.forward_model import ForwardModel

NEIGHBOURS, PART_NEIGHBOURS = 8, 4
# Readings enough for any statistic of a residual.
SAMPLE = 10_000
# No two places have the same product with these, as no sum of their multiples is whole.
IRRATIONAL = np.sqrt([2, 3, 5, 7, 11, 13])


@dataclass(frozen=True, eq=False)
class Group:
    """Parts of the instrument that each have a coupling and a gain of their own.

    Attributes:
        role: "source", "detector" or "image".
        ids: The name of each part.
        of_reading: The part that each reading involves.
    """

    role: str
    ids: tuple[str, ...]
    of_reading: Ints

    def members(self) -> list[Ints]:
        """The readings of each part."""
        order = np.argsort(self.of_reading, kind="stable")
        ends = np.cumsum(np.bincount(self.of_reading, minlength=len(self.ids)))
        return list(np.split(order, ends[:-1]))

    def named(self, parts: Ints | list[int]) -> str:
        """Such as "detectors 3 and 7"."""
        *others, last = (self.ids[part] for part in parts[:12])
        if len(parts) > 12:
            others, last = [*others, last], f"{len(parts) - 12} more"
        return f"{self.role}s {', '.join(others)} and {last}" if others else f"{self.role} {last}"


def fibre_groups(sources: Optodes, detectors: Optodes, pairs: Ints) -> tuple[Group, ...]:
    return Group("source", sources.ids, pairs[:, 0]), Group("detector", detectors.ids, pairs[:, 1])


@dataclass(frozen=True, eq=False)
class ChannelLayout:
    """
    Attributes:
        places: (readings, 6): where each reading's source and its detector lie.
        present: The readings that were taken. No other is anybody's neighbour.
        lots: Between 0 and 1, to break ties among repeated readings whatever their order.
        bands: The readings are those of so many emission bands in turn, each on the same channels.
    """

    groups: tuple[Group, ...]
    places: Floats
    present: Ints
    lots: Floats | float = 0.0
    bands: int = 1

    @classmethod
    def of(
        cls, model: "ForwardModel", values: Floats, groups: tuple[Group, ...] | None = None
    ) -> Self:
        """`values` is NaN where a reading was not taken."""
        sources, detectors = model.pairs.T
        ends = model.sources.positions[sources], model.detectors.positions[detectors]
        if groups is None and isinstance(model.detectors, Optodes):
            groups = fibre_groups(model.sources, model.detectors, model.pairs)
        return cls(
            groups or (Group("source", model.sources.ids, sources),),
            np.hstack(ends),
            np.flatnonzero(np.isfinite(values)),
            1e4 * np.frexp(np.where(np.isfinite(values), values, 0.0))[0] % 1,
        )

    @classmethod
    def stacked(cls, layouts: Sequence[Self], names: Sequence[str]) -> Self:
        """Of several bands. An optode is another part in each, and has no neighbours in others."""
        count, groups = len(layouts[0].places), []
        for group in layouts[0].groups:
            ids = tuple(f"{each} ({name})" for name in names for each in group.ids)
            parts = group.of_reading + len(group.ids) * np.arange(len(names))[:, None]
            groups.append(Group(group.role, ids, parts.ravel()))
        return cls(
            tuple(groups),
            np.vstack([layout.places for layout in layouts]),
            np.concatenate([layout.present + k * count for k, layout in enumerate(layouts)]),
            np.concatenate([np.broadcast_to(layout.lots, count) for layout in layouts]),
            len(layouts),
        )

    @cached_property
    def band(self) -> Ints:
        """Of each reading."""
        return np.arange(self.bands).repeat(len(self.places) // self.bands)

    @cached_property
    def distances(self) -> Floats:
        return np.linalg.norm(self.places[:, :3] - self.places[:, 3:], axis=1)

    @cached_property
    def incidence(self) -> csr_array:
        """(readings, parts of all groups): 1 where a reading involves a part."""
        count = len(self.places)
        ones, starts = np.ones(count), np.arange(count + 1)
        blocks = [csr_array((ones, g.of_reading, starts), (count, len(g.ids))) for g in self.groups]
        return hstack(blocks, format="csr")

    def weighted_incidence(self, weights: Floats, *before: Floats) -> csr_array:
        """`incidence` with each row times its weight, after any columns that go `before` it."""
        count, parts = self.incidence.shape
        own = self.incidence.indices.reshape(count, -1)
        first = np.broadcast_to(np.arange(len(before), dtype=own.dtype), (count, len(before)))
        columns = np.hstack([first, own + len(before)])
        values = np.column_stack([*before, *[weights] * len(self.groups)])
        starts = np.arange(0, values.size + 1, values.shape[1], dtype=own.dtype)
        return csr_array((values.ravel(), columns.ravel(), starts), (count, len(before) + parts))

    def by_group(self, per_part: Floats) -> list[Floats]:
        """Split one value for each column of `incidence`."""
        return np.split(per_part, np.cumsum([len(group.ids) for group in self.groups])[:-1])

    def neighbours(self, readings: Ints) -> Ints:
        """For each of these, the others whose source and detector both lie nearest to its own."""
        same = np.array_equal(readings, self.sample)
        return self._sample_neighbours if same else self._nearest(readings)

    def _nearest(self, readings: Ints) -> Ints:
        count = min(NEIGHBOURS + 1, len(self.present))
        found = self.present[self._tree.query(self._distinct[readings], [*range(1, count + 1)])[1]]
        # Among equal repeats, a reading need not be the first to be found.
        others = np.argsort(found == readings[:, None], axis=1, kind="stable")[:, :-1]
        return np.take_along_axis(found, others, axis=1)

    def roughness(self, per_part: Floats) -> Floats:
        """What each part's value differs from its neighbours' mean, scaled to keep noise's size."""
        nearest = self._part_neighbours
        return (per_part - per_part[nearest].mean(axis=1)) / math.sqrt(1 + 1 / nearest.shape[1])

    @cached_property
    def _part_neighbours(self) -> Ints:
        from scipy.spatial import KDTree

        incidence = self.incidence[self.present]
        counts = incidence.sum(axis=0)
        centres = _untied(incidence.T @ self.places[self.present] / counts.clip(min=1)[:, None])
        # Parts of other groups, and those without readings, are nobody's neighbours.
        group = np.concatenate([np.full(len(g.ids), k) for k, g in enumerate(self.groups)])
        apart = 1e9 * np.where(counts > 0, group, -1)
        places = np.column_stack([centres, apart])
        ranks = range(2, min(PART_NEIGHBOURS + 1, len(places)) + 1)
        return KDTree(places).query(places, [*ranks] or [1])[1]

    @cached_property
    def sample(self) -> Ints:
        """Drawn by place, so that it is the same in any order and on any number of ranks."""
        drawn = 100 * self.places[self.present] @ IRRATIONAL % 1
        return self.present[drawn * len(drawn) < SAMPLE]

    def around(self, values: Floats) -> Floats:
        """For each reading of `sample`, the mean of its neighbours' values. NaN is passed over."""
        nearby = values[self._sample_neighbours]
        return np.nansum(nearby, axis=1) / np.isfinite(nearby).sum(axis=1).clip(min=1)

    def systematic(self, residual: Floats, caution: float = 2.0) -> float:
        """The root mean square of the part that neighbours share. Noise has none.

        What chance could make, by `caution` standard errors, is taken off.
        """
        products = residual[self.sample] * self.around(residual)
        products = products[np.isfinite(products)]
        if len(products) < 2:
            return 0.0
        by_chance = caution * products.std() / math.sqrt(len(products))
        return math.sqrt(max(products.mean() - by_chance, 0.0))

    @cached_property
    def _distinct(self) -> Floats:
        apart = 10 * np.ptp(self.places) * self.band[:, None]
        return _untied(self.places) + 1e-7 * np.outer(self.lots, IRRATIONAL) + apart

    @cached_property
    def _tree(self) -> "KDTree":
        from scipy.spatial import KDTree

        return KDTree(self._distinct[self.present], balanced_tree=False)

    @cached_property
    def _sample_neighbours(self) -> Ints:
        return self._nearest(self.sample)


def _untied(places: Floats) -> Floats:
    """Shifted by a trifle that depends on the place alone: regular arrays have equal distances."""
    return places + 1e-4 * np.sin(np.outer(places @ IRRATIONAL, IRRATIONAL))
