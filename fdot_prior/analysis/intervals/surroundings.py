"""The yields near an image, from which the readings are to choose."""

from functools import cached_property

import numpy as np

from fdot_prior.analysis.inclusions import Segmentation
from fdot_prior.analysis.intervals.changes import plausible_changes
from fdot_prior.analysis.intervals.profiles import Moments
from fdot_prior.arrays import Floats


class Surroundings:
    """An effect is what each of the `changes` adds to a quantity, to first order."""

    def __init__(self, parts: Segmentation) -> None:
        self.parts = parts
        self.moments = [Moments.of(parts, number) for number in range(len(parts.cores))]
        self.changes = plausible_changes(parts, self.moments)

    @cached_property
    def background_doubt(self) -> float:
        """Half the range of the middle half of the background, which may be far from level."""
        parts = self.parts
        low, high = np.quantile(
            parts.values, [0.25, 0.75], weights=parts.shares.beyond, method="inverted_cdf"
        )
        return float(high - low) / 2

    def territory_volumes(self, number: int) -> Floats:
        return self.parts.mesh.node_volumes * (self.parts.territory == number)

    def amount_effect(self, number: int) -> Floats:
        """Its own changes count, and the background's as far as they raise its core alone."""
        changes, beyond, core = self.changes, self.parts.shares.beyond, self.parts.cores[number]
        own = np.zeros(len(beyond))
        own[core] = self.parts.mesh.node_volumes[core]
        effect = self._own_effects(number, np.ones((len(own), 1)))[0]
        rows = changes.of_background
        effect[rows] = changes.yields[rows] @ (own - beyond * own.sum() / beyond.sum())
        return effect

    def center_effects(self, number: int) -> Floats:
        moments, mesh = self.moments[number], self.parts.mesh
        offsets = mesh.points[:, : mesh.dim] - moments.center
        return self._own_effects(number, offsets) / moments.amount

    def variance_effect(self, number: int) -> Floats:
        """Relative, in the mean over the axes."""
        moments = self.moments[number]
        squares = (moments.standardised(self.parts.mesh.points) ** 2).mean(axis=1, keepdims=True)
        return self._own_effects(number, squares - 1)[0] / moments.amount

    def _own_effects(self, number: int, weights: Floats) -> Floats:
        """(weights, changes): the integrals of an inclusion's own changes times nodal weights."""
        yields, rows = self.changes.yields, self.changes.of_inclusion[number]
        effects = np.zeros((weights.shape[1], yields.shape[0]))
        effects[:, rows] = (yields[rows] @ (weights * self.parts.mesh.node_volumes[:, None])).T
        return effects
