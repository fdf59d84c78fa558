"""What the readings leave unsure in an image: its parts, its nuisances and its inclusions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from fdot_prior.arrays import Floats
from fdot_prior.inverse.posterior import Posterior
from fdot_prior.mesh.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Unknowns:
    """An effect is what each unknown of the `posterior` adds to a quantity, to first order.

    Attributes:
        changes: Of the inclusions. They are the first of the posterior's changes.
        level_shapes: (levels, nodes of `mesh`).
        point_errors: At each node, the standard error of a small inclusion's amount.
    """

    mesh: Mesh
    posterior: Posterior
    changes: csr_array
    level_shapes: csr_array
    point_errors: Floats

    def of_changes(self, effects: Floats) -> Floats:
        """From effects of the inclusions' changes alone."""
        return self.posterior.effects("changes", effects)

    def of_compact(self, weights: csr_array) -> Floats:
        """On the compact part's integrals with each row of nodal `weights`."""
        return self.of_changes((weights @ self.changes.T).toarray())

    def of_yield(self, weights: csr_array, labels: Sequence[Sequence[int]] = ()) -> Floats:
        """The same for the whole yield. Rows that are whole tissues come with their `labels`."""
        posterior, background = self.posterior, self.posterior.background
        levels = (weights @ self.level_shapes.T).toarray()
        on_grid = (
            weights
            * (posterior.levels @ self.level_shapes)
            @ background.basis_at(self.mesh.points).T
        )
        field = on_grid @ background.field - levels * posterior.levels @ posterior.drifts
        labelled = np.array([isinstance(name, int) for name in background.names], dtype=bool)
        for row, inside in zip(levels, labels, strict=False):
            if inside:
                # A level fills its own tissue, and no other.
                chosen = np.array([name in inside for name in background.names], dtype=bool)
                row[labelled] = (chosen * (self.level_shapes @ self.mesh.node_volumes))[labelled]
        of_background = posterior.effects("levels", levels) + posterior.effects("field", field)
        return self.of_compact(weights) + of_background

    def errors(self, effects: Floats) -> tuple[Floats, Floats]:
        """The shift and the deviation of quantities with these `effects`: (..., unknowns)."""
        return effects @ self.posterior.shift, self.posterior.deviations(effects)

    def small_inclusion_errors(self, weights: csr_array) -> Floats:
        """For each row, the standard error of a small inclusion's amount at a typical place in it.

        It is NaN where the grid does not reach, since the readings do not see there.
        """
        covered = weights * self.posterior.background.basis_at(self.mesh.points).sum(axis=0)
        volumes = covered.sum(axis=1)
        typical = np.exp(
            covered @ np.log(self.point_errors.clip(min=1e-300)) / volumes.clip(min=1e-300)
        )
        return np.where(volumes > weights.sum(axis=1) / 2, typical, np.nan)
