"""From the errors of an image's moments to the intervals of its numbers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from fdot_prior.analysis.inclusions import Inclusion, InclusionIntervals
from fdot_prior.analysis.intervals.posterior import Posterior
from fdot_prior.analysis.intervals.profiles import Moments
from fdot_prior.analysis.intervals.surroundings import Surroundings
from fdot_prior.analysis.quantities import Quantities
from fdot_prior.analysis.tissues import Pieces
from fdot_prior.arrays import Floats

LEVEL = 0.9
# Model error that an image absorbs leaves no residual. On a mesh that suits the optics, its
# deviation is these shares of the amount and of the variance, and of the spread for the centre.
AMOUNT_FLOOR, VARIANCE_FLOOR, CENTER_FLOOR = 0.015, 0.13, 0.06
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
    posterior: Posterior
    systematic: float

    def add_to(self, found: Quantities) -> None:
        mesh, changes = self.near.parts.mesh, self.near.changes.yields
        for number, inclusion in enumerate(found["inclusions"]):
            inclusion["intervals"] = self._of_inclusion(number, inclusion)
        specks = sum(speck["amount"] for speck in found["specks"])
        total = self._margins(changes @ mesh.node_volumes, AMOUNT_FLOOR * found["amount"])
        found["intervals"] = {"amount": around(found["amount"], total + np.array([specks, 0]))}
        if pieces := Pieces.of(mesh):
            amounts = np.array([tissue["amount"] for tissue in found["tissues"]])
            room = self._margins((pieces.integrals @ changes.T).toarray(), AMOUNT_FLOOR * amounts)
            room[0] += (amounts - pieces.integrals @ self.near.parts.values).clip(min=0)  # specks
            room += sum(self._spills(pieces))
            for tissue, own in zip(found["tissues"], room.T, strict=True):
                ends = around(tissue["amount"], own)
                means = [end / tissue["volume"] for end in ends]
                tissue["intervals"] = {"mean": means, "amount": ends}

    @property
    def _model_error(self) -> float:
        """In multiples of the floors."""
        return math.hypot(1, ABSORBED * self.systematic / AMOUNT_FLOOR)

    def _margins(self, effects: Floats, floor: Floats | float) -> Floats:
        """`floor` is the deviation from model error, if the residual shows none."""
        shift, deviation = self.posterior.errors(effects)
        return margins(shift, np.hypot(deviation, self._model_error * floor))

    def _extremes(self, number: int) -> tuple[Moments, Moments]:
        """The narrowest and the widest that an inclusion may be."""
        moments = self.near.moments[number]
        below, above = self._margins(self.near.variance_effect(number), VARIANCE_FLOOR)
        return moments.widened(math.exp(-min(below, UNRESOLVED))), moments.widened(1 + above)

    def _of_inclusion(self, number: int, inclusion: Inclusion) -> InclusionIntervals:
        near, parts, moments = self.near, self.near.parts, self.near.moments[number]
        volumes, dim = parts.mesh.node_volumes, moments.dim
        room = self._margins(near.amount_effect(number), AMOUNT_FLOOR * moments.amount)
        room = np.hypot(room, near.background_doubt * near.territory_volumes(number).sum())
        amount = around(inclusion["amount"], room)

        center = np.array(inclusion["center"])
        shift, deviation = self.posterior.errors(near.center_effects(number))
        deviation = np.hypot(deviation, self._model_error * CENTER_FLOOR * moments.spread)
        # The centre is that of the half-height region, which another profile would move.
        sway = margins(shift + moments.center - center[:dim], deviation, dim)
        below, above = np.pad(sway, ((0, 0), (0, 3 - dim)))

        narrow, wide = self._extremes(number)
        volume, peak, level = inclusion["volume"], inclusion["peak"], parts.shares.background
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

    def _spills(self, pieces: Pieces) -> Iterator[Floats]:
        """For each inclusion, (2, tissues): what another profile takes from and adds to each."""
        parts = self.near.parts
        excess = parts.values - parts.shares.background
        for number, moments in enumerate(self.near.moments):
            own = pieces.integrals @ np.where(parts.territory == number, excess, 0.0)
            narrow, wide = self._extremes(number)
            shapes = [*narrow.shapes(pieces.points), *wide.shapes(pieces.points)]
            shares = [np.bincount(pieces.tissue, pieces.volumes * shape) for shape in shapes]
            # It may also fill its tissue, whose border no image can follow exactly.
            home = np.arange(len(own)) == shares[0].argmax()
            if pieces.tissue_volumes[home] > narrow.smooth_volume:
                shares.append(1.0 * home)
            gains = [moments.amount * share / share.sum() - own for share in shares]
            yield np.array([-np.min(gains, axis=0), np.max(gains, axis=0)]).clip(min=0)
