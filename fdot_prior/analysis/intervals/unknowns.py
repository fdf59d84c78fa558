"""What the readings leave unsure in an image: its parts, its nuisances and its inclusions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from fdot_prior.arrays import Floats
from fdot_prior.inverse.posterior import Posterior
from fdot_prior.mesh.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Unknowns:
    """An effect is what each unknown of the `posterior` adds to a quantity, to first order.

    Attributes:
        posterior: Its further columns are the inclusions' `changes`, and then nuisances.
        shift: Where the image's residual would still move each unknown.
        level_shapes: (levels, nodes of `mesh`).
    """

    mesh: Mesh
    posterior: Posterior
    shift: Floats
    changes: csr_array
    level_shapes: csr_array

    @cached_property
    def _hats(self) -> csr_array:
        return self.posterior.fit.parts.hats_at(self.mesh.points)

    def of_changes(self, effects: Floats) -> Floats:
        """From effects of the inclusions' changes alone."""
        before, after = len(self.posterior.kept), len(self.posterior.further) - effects.shape[-1]
        return np.pad(effects, [(0, 0)] * (effects.ndim - 1) + [(before, after)])

    def of_compact(self, weights: csr_array) -> Floats:
        """On the compact part's integrals with each row of nodal `weights`."""
        return self.of_changes((weights @ self.changes.T).toarray())

    def of_yield(self, weights: csr_array, labels: Sequence[Sequence[int]] = ()) -> Floats:
        """The same for the whole yield. Rows that are whole tissues come with their `labels`."""
        fit, effects = self.posterior.fit, self.of_compact(weights)
        levels, own = (
            (weights @ self.level_shapes.T).toarray(),
            np.zeros((len(effects), len(fit.gram) - 1)),
        )
        labelled = np.array([isinstance(name, int) for name in fit.parts.levels], dtype=bool)
        for row, inside in (
            (row, inside) for row, inside in zip(levels, labels, strict=False) if inside
        ):
            # A level fills its own tissue, and no other.
            chosen = np.array([name in inside for name in fit.parts.levels], dtype=bool)
            row[labelled] = (chosen * (self.level_shapes @ self.mesh.node_volumes))[labelled]
        own[:, fit.columns("levels")] = levels
        own[:, fit.columns("smooth")] = (weights @ self._hats.T) @ fit.parts.smooth
        effects[:, : len(self.posterior.kept)] = (own * self.posterior.spreads)[
            :, self.posterior.kept
        ]
        return effects

    def errors(self, effects: Floats) -> tuple[Floats, Floats]:
        """The shift and the deviation of quantities with these `effects`: (..., unknowns)."""
        deviations = self.posterior.deviations(np.atleast_2d(effects))
        return effects @ self.shift, deviations.reshape(effects.shape[:-1])

    def small_inclusion_errors(self, weights: csr_array) -> Floats:
        """For each row, the standard error of a small inclusion's amount at a typical place in it.

        It is NaN where the grid does not reach, since the readings do not see there.
        """
        fit, overlaps = self.posterior.fit, weights @ self._hats.T
        alone = Posterior(
            fit, self.posterior.spreads, self.posterior.further[self.changes.shape[0] :]
        )
        errors = np.log(alone.standard_errors(fit.columns("hats")) * fit.parts.volumes)
        covered = overlaps.sum(axis=1)
        typical = np.exp(overlaps @ errors / covered.clip(min=1e-300))
        return np.where(covered > weights.sum(axis=1) / 2, typical, np.nan)
