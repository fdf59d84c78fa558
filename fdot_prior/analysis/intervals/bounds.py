"""From the errors of an image's moments to the intervals of its numbers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from scipy.sparse import csr_array

from fdot_prior.analysis.inclusions import Inclusion, InclusionIntervals
from fdot_prior.analysis.intervals.profiles import Moments
from fdot_prior.analysis.intervals.surroundings import Surroundings
from fdot_prior.analysis.intervals.unknowns import Unknowns
from fdot_prior.analysis.quantities import Quantities
from fdot_prior.analysis.regions import Region, RegionContent, region_weights
from fdot_prior.analysis.tissues import Content, Pieces
from fdot_prior.arrays import Floats

LEVEL = 0.9
# Model error that an image absorbs leaves no residual. On a mesh that suits the optics, its
# deviation is these shares of the amount and of the variance, and of the spread for the centre.
AMOUNT_FLOOR, VARIANCE_FLOOR, CENTER_FLOOR = 0.015, 0.13, 0.06
# A tissue's level goes with that tissue's own optics, which the excitation fixes only this well.
LEVEL_FLOOR = 0.09
# An image absorbs about this many times the model error that it leaves in the residual.
ABSORBED = 3.0
# The logarithm of the variance falls by no more than this: such an inclusion is as good as a point.
UNRESOLVED = 3.0


def margins(shift: Floats, deviation: Floats, at_once: int = 1) -> Floats:
    """(2, ...): how far below and above their values `at_once` quantities all lie, at `LEVEL`.

    The side to which the readings would still shift a value gets that much more room.
    """
    reach = NormalDist().inv_cdf((1 + LEVEL ** (1 / at_once)) / 2) * deviation
    return np.hypot(reach, [np.minimum(shift, 0), np.maximum(shift, 0)])


def around(value: float, room: Floats) -> list[float]:
    """No yield is negative, unless the image itself says so."""
    return [float(max(value - room[0], min(value, 0.0))), float(value + room[1])]


@dataclass(frozen=True, eq=False)
class Bounds:
    """
    Attributes:
        systematic: The share of the readings that the image leaves, and that is not noise.
    """

    near: Surroundings
    unknowns: Unknowns
    systematic: float

    def add_to(self, found: Quantities, regions: Sequence[Region]) -> None:
        parts, unknowns = self.near.parts, self.unknowns
        for number, inclusion in enumerate(found["inclusions"][: len(parts.cores)]):
            inclusion["intervals"] = self._of_inclusion(number, inclusion)
        specks = sum(speck["amount"] for speck in found["specks"])
        effect = unknowns.of_yield(csr_array(parts.mesh.node_volumes[None]))[0]
        total = self._margins(effect, AMOUNT_FLOOR * found["amount"])
        found["intervals"] = {"amount": around(found["amount"], total + np.array([specks, 0]))}
        if pieces := Pieces.of(parts.mesh):
            self._add_to_tissues(found, pieces)
        if regions:
            self._add_to_regions(found["regions"], regions)

    def _add_to_tissues(self, found: Quantities, pieces: Pieces) -> None:
        parts, labels = self.near.parts, pieces.labels.tolist()
        amounts = np.array([tissue["amount"] for tissue in found["tissues"]])
        effects = self.unknowns.of_yield(pieces.integrals, [(label,) for label in labels])
        room = self._margins(effects, AMOUNT_FLOOR * amounts, pieces.integrals)
        room[0] += pieces.integrals @ self.near.specks
        spills = self._spills(pieces.integrals, pieces)
        for tissue, own in zip(found["tissues"], (room + spills).T, strict=True):
            tissue["intervals"] = _amount_and_mean(tissue, own)
        # An organ's place and size are those of its label, to a quarter of a node's spacing.
        for organ, listed in zip(
            parts.organs, found["inclusions"][len(parts.cores) :], strict=True
        ):
            per_volume = (
                room[:, labels.index(organ.label)]
                / pieces.tissue_volumes[labels.index(organ.label)]
            )
            dim, volume = parts.mesh.dim, listed["volume"]
            sway = float(parts.mesh.node_volumes[organ.core].mean()) ** (1 / dim) / 4
            grown = (1 + 2 * sway / volume ** (1 / dim)) ** dim
            sways = np.pad(np.full(dim, sway), (0, 3 - dim))
            listed["intervals"] = {
                "amount": around(organ.amount, per_volume * volume),
                "volume": [volume / grown, volume * grown],
                "peak": around(listed["peak"], per_volume),
                "center": [(listed["center"] + sign * sways).tolist() for sign in (-1, 1)],
            }

    def _add_to_regions(self, found: list[RegionContent], regions: Sequence[Region]) -> None:
        unknowns, weights = self.unknowns, region_weights(self.near.parts.mesh, regions)
        amounts, excesses = np.array([(region["amount"], region["excess"]) for region in found]).T
        effects = unknowns.of_yield(weights, [region.labels for region in regions])
        of_amount = self._margins(effects, AMOUNT_FLOOR * amounts, weights)
        of_excess = self._margins(unknowns.of_compact(weights), AMOUNT_FLOOR * excesses)
        spills, errors = self._spills(weights), unknowns.small_inclusion_errors(weights)
        threshold = unknowns.posterior.fit.priors["hats"].threshold
        for row, region in enumerate(found):
            limit = float(threshold * errors[row])
            region["detection_limit"] = limit if limit > 0 else None
            # An inclusion under that limit is in the baseline, so it counts for the amount alone.
            hidden = np.array([0.0, np.nan_to_num(limit, nan=region["amount"])]) * (
                region["excess"] < limit or not limit > 0
            )
            reach = margins(np.zeros(1), np.nan_to_num(errors[row : row + 1]))[:, 0]
            excess = np.maximum(
                np.maximum(of_excess[:, row], reach) + spills[:, row], hidden - region["excess"]
            )
            region["intervals"] = _amount_and_mean(region, of_amount[:, row] + spills[:, row])
            region["intervals"]["excess"] = [
                region["excess"] - float(excess[0]),
                region["excess"] + float(excess[1]),
            ]

    @property
    def _model_error(self) -> float:
        """In multiples of the floors."""
        return math.hypot(1, ABSORBED * self.systematic / AMOUNT_FLOOR)

    def _margins(
        self, effects: Floats, floor: Floats | float, weights: csr_array | None = None
    ) -> Floats:
        """`floor` is the deviation from model error, if the residual shows none.

        With `weights`, the quantities are those integrals of the whole yield.
        """
        shift, deviation = self.unknowns.errors(effects)
        if weights is not None and (baseline := self.near.parts.baseline) is not None:
            deviation = np.hypot(deviation, LEVEL_FLOOR * (weights @ baseline))
        return margins(shift, np.hypot(deviation, self._model_error * floor))

    def _extremes(self, number: int) -> tuple[Moments, Moments]:
        """The narrowest and the widest that an inclusion may be."""
        moments = self.near.moments[number]
        below, above = self._margins(
            self.unknowns.of_changes(self.near.variance_effect(number)), VARIANCE_FLOOR
        )
        return moments.widened(math.exp(-min(below, UNRESOLVED))), moments.widened(1 + above)

    def _of_inclusion(self, number: int, inclusion: Inclusion) -> InclusionIntervals:
        near, parts, moments = self.near, self.near.parts, self.near.moments[number]
        volumes, dim = parts.mesh.node_volumes, moments.dim
        room = self._margins(
            self.unknowns.of_changes(near.amount_effect(number)), AMOUNT_FLOOR * moments.amount
        )
        room = np.hypot(room, near.background_doubt * near.territory_volumes(number).sum())
        amount = around(inclusion["amount"], room)

        center = np.array(inclusion["center"])
        shift, deviation = self.unknowns.errors(
            self.unknowns.of_changes(near.center_effects(number))
        )
        deviation = np.hypot(deviation, self._model_error * CENTER_FLOOR * moments.spread)
        # The centre is that of the half-height region, which another profile would move.
        sway = margins(shift + moments.center - center[:dim], deviation, dim)
        below, above = np.pad(sway, ((0, 0), (0, 3 - dim)))

        narrow, wide = self._extremes(number)
        volume, peak, level = inclusion["volume"], inclusion["peak"], parts.shares.background
        level += (
            0.0 if parts.baseline is None else float(parts.baseline[parts.cores[number]].mean())
        )
        # An inclusion of another shape keeps its own profile, and only shrinks or grows.
        shrunk, grown = (each.sharp_volume / moments.sharp_volume for each in (narrow, wide))
        largest = min(max(wide.sharp_volume, grown * volume), float(volumes.sum()))
        lowest = level + max(amount[0], 0.0) / largest
        highest = level + max(amount[1] * narrow.smooth_peak, (peak - level) / shrunk)
        return {
            "amount": amount,
            "volume": [min(narrow.smooth_volume, shrunk * volume), max(largest, volume)],
            "peak": [min(lowest, peak), highest],
            "center": [(center - below).tolist(), (center + above).tolist()],
        }

    def _spills(self, weights: csr_array, pieces: Pieces | None = None) -> Floats:
        """(2, rows): what other profiles of the inclusions take from and add to each integral."""
        parts, total = self.near.parts, np.zeros((2, weights.shape[0]))
        excess, volumes = parts.values - parts.shares.background, parts.mesh.node_volumes
        for number, moments in enumerate(self.near.moments):
            own = weights @ np.where(parts.territory == number, excess, 0.0)
            narrow, wide = self._extremes(number)
            shapes = [*narrow.shapes(parts.mesh.points), *wide.shapes(parts.mesh.points)]
            shares = [weights @ shape / (volumes @ shape or 1.0) for shape in shapes]
            # It may also fill its tissue, whose border no image can follow exactly.
            home = np.arange(len(own)) == shares[0].argmax()
            if pieces and pieces.tissue_volumes[home] > narrow.smooth_volume:
                shares.append(1.0 * home)
            gains = moments.amount * np.array(shares) - own
            total += np.array([-gains.min(axis=0), gains.max(axis=0)]).clip(min=0)
        return total


def _amount_and_mean(content: Content, room: Floats) -> dict[str, list[float]]:
    ends = around(content["amount"], room)
    return {"amount": ends, "mean": [end / content["volume"] for end in ends]}
