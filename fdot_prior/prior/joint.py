"""The sum of the penalties of several images, which lie end to end in one vector."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdot_prior.arrays import Floats, Ints
from fdot_prior.prior.edge_prior import EdgePrior
from fdot_prior.prior.frozen import FrozenEdgePrior
from fdot_prior.solver.operator import LinearMap, Operator


@dataclass(frozen=True, eq=False)
class JointPrior:
    """A prior for `Rules()`. Every method but `split` is collective."""

    priors: Sequence[EdgePrior]

    @cached_property
    def ends(self) -> Ints:
        return np.cumsum([len(prior.points) for prior in self.priors])

    def split(self, x: Floats) -> list[Floats]:
        return np.split(x, self.ends[:-1])

    def dot(self, x: Floats, y: Floats) -> float:
        return self.priors[0].dot(x, y)

    def norm(self, x: Floats) -> float:
        return math.hypot(*map(EdgePrior.norm, self.priors, self.split(x)))

    def frozen(self, x: Floats, softness: float) -> "_FrozenSum":
        pairs = zip(self.priors, self.split(x), strict=True)
        return _FrozenSum(self, [prior.frozen(own, softness) for prior, own in pairs])


class _FrozenSum:
    """A `solver.bounded.FrozenPrior`."""

    def __init__(self, joint: JointPrior, parts: Sequence[FrozenEdgePrior]) -> None:
        self._joint, self._parts = joint, parts
        self.resolution = np.concatenate([np.full(len(R.movable), R.resolution) for R in parts])
        self.movable = np.concatenate([R.movable for R in parts])
        self.has_kink, self.is_final = parts[0].has_kink, all(R.is_final for R in parts)

    def value(self, x: Floats) -> float:
        return sum(map(FrozenEdgePrior.value, self._parts, self._joint.split(x)))

    def slopes(self, x: Floats) -> tuple[Floats, Floats]:
        edges, kinks = zip(
            *map(FrozenEdgePrior.slopes, self._parts, self._joint.split(x)), strict=True
        )
        return np.concatenate(edges), np.concatenate(kinks)

    def quadratic(self, free: Ints, damping: Floats | None) -> tuple[Operator, LinearMap]:
        ends, blocks = self._joint.ends, []
        cuts = np.searchsorted(free, ends[:-1])
        for R, end, own in zip(self._parts, ends, np.split(free, cuts), strict=True):
            first = end - len(R.movable)
            blocks.append(R.quadratic(own - first, None if damping is None else damping[first:end]))

        def blockwise(maps: list[LinearMap]) -> LinearMap:
            return lambda v: np.concatenate(
                [f(own) for f, own in zip(maps, np.split(v, cuts), strict=True)]
            )

        times = blockwise([M.matvec for M, _ in blocks])
        return Operator((len(free), len(free)), times, times), blockwise(
            [inverse for _, inverse in blocks]
        )
