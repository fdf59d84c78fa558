"""The readings near an estimate, as a linear model with Gaussian unknowns beside the images:

    y = A u + H z + noise

Its rows are the weighted bins of readings. H has the columns of the background and of all terms.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import norm
from scipy.sparse import csr_array, diags_array, vstack

from fdot_prior.arrays import Floats, Ints
from fdot_prior.instrument.noise_model import decorrelation
from fdot_prior.inverse.estimate import Estimate, Key
from fdot_prior.inverse.terms import Prior, Role
from fdot_prior.solver.evidence import (
    LEAST_GAIN,
    Evidence,
    Part,
    maximise_evidence,
    numbered,
    with_data,
)
from fdot_prior.solver.marginal import Columns

# The largest standard deviation of the background's logarithm. It stays within 2.
UNEVENNESS = 0.3
# The model's error can imitate a small offset however many readings there are. So bleed-through
# must gain twice as much as other parts, and a dark offset this much for each row.
OFFSET_GAIN = 0.1


class Linearisation:
    """Every method is collective.

    Args:
        compact: (dyes, nodes): the images u.
        changes: For each dye, (changes, nodes): how its image may still change. They have factors
            from N(0, 1), so that the other unknowns need not make up for the image's errors.
        waiting: The terms that stay at zero.

    Attributes:
        rows: From the readings to the weighted bins.
        count: That of the rows that hold readings.
        error_share: How much of the rows' variance is the model's error that their readings share.
        operators: A, for each dye.
        index: The columns of each term, and of each dye's "levels", "field" and "changes".
        residual: y - A u.
    """

    def __init__(
        self,
        estimate: Estimate,
        compact: Floats,
        changes: Sequence[csr_array],
        waiting: Collection[str] = (),
    ) -> None:
        data, nuisances = estimate.data, estimate.nuisances
        self.estimate, self.compact, self.changes = estimate, compact, changes
        self.signal = data.signal(compact + estimate.baselines)
        self.rows, self.error_share = _rows(estimate, nuisances.factors * self.signal)
        self._waiting, self.count = waiting, int(np.count_nonzero(np.diff(self.rows.indptr)))
        self._of_signal = csr_array(self.rows * nuisances.factors)
        self.operators = [A.after(self._of_signal) for A in data.operators]

        sparse: dict[Key, csr_array] = {}
        dense: dict[Key, Floats] = {}
        for name, term in nuisances.terms.items():
            shapes = csr_array((self.rows @ nuisances.derivative(name, self.signal)).T)
            if term.mixture is None:
                sparse[name] = shapes
            else:
                dense[name] = (shapes.T @ term.mixture).T
        for dye in range(len(compact)):
            dense |= self._of_yield(dye)
        count = self.rows.shape[0]
        self.columns = Columns(
            vstack([csr_array((0, count)), *sparse.values()], "csr"),
            np.vstack([np.zeros((0, count)), *dense.values()]),
        )
        self.index = numbered({key: block.shape[0] for key, block in {**sparse, **dense}.items()})
        left = self.rows @ (data.g - nuisances.predicted(self.signal))
        self.residual = left + self.columns.combination(self.joined(estimate.coefficients))

    def _of_yield(self, dye: int) -> dict[Key, Floats]:
        estimate, background = self.estimate, self.estimate.background
        shapes = [estimate.shapes[dye], self.changes[dye]]
        if (uneven := estimate.uneven_levels[dye]).any():
            shapes.append(background.basis * (uneven @ shapes[0]))
        found = estimate.data.operators[dye].responses(vstack(shapes, "csr"), self._of_signal)
        levels, changes, grid = np.split(found, np.cumsum([s.shape[0] for s in shapes[:2]]))
        blocks: dict[Key, Floats] = {("levels", dye): levels, ("changes", dye): changes}
        if len(grid):
            drifts = background.drifts(shapes[0]).T * uneven
            blocks["field", dye] = background.field.T @ grid - drifts @ levels
        return blocks

    def joined(self, values: Mapping[Key, Floats | float]) -> Floats:
        """Return one value for each column: zero, unless `values` has its key."""
        whole = np.zeros(len(self.columns))
        for key in self.index.keys() & values.keys():
            whole[self.index[key]] = values[key]
        return whole

    def split(self, whole: Floats) -> dict[Key, Floats]:
        """The inverse of `joined`, but without the images' changes."""
        changes = [("changes", dye) for dye in range(len(self.compact))]
        return {key: whole[own] for key, own in self.index.items() if key not in changes}

    def at(self, means: Floats) -> Estimate:
        """Return the estimate with these coefficients. A field that overshoots is scaled down."""
        coefficients, field = self.split(means), self.estimate.background.field
        for key in coefficients.keys() & {("field", dye) for dye in range(len(self.compact))}:
            coefficients[key] /= max(np.abs(field @ coefficients[key]).max() / 2, 1.0)
        return replace(
            self.estimate, coefficients=coefficients, spreads=self.split(self.evidence.spreads)
        )

    def _parts(self, key: Key) -> Iterator[Part]:
        own, name = self.index[key], key[0] if isinstance(key, tuple) else key
        term = self.estimate.nuisances.terms.get(name)
        if name == "changes":
            yield Part(own, 1.0, 1.0, -math.inf)
        elif name == "field":
            # Where the tissues' levels differ, each tissue is not uniform either.
            least = min(self.estimate.contrast(int(key[1])), UNEVENNESS)
            yield Part(own, UNEVENNESS, least, -math.inf if least else LEAST_GAIN)
        elif term is None:
            for column, least_gain in zip(
                own[:, None], self.estimate.background.least_gains, strict=True
            ):
                yield from self._positive(column, least_gain)
        elif term.prior is Prior.POSITIVE:
            by_rows = (term.role is Role.OFFSET) * OFFSET_GAIN * self.count / len(own)
            yield from self._positive(own, max(2 * LEAST_GAIN, by_rows))
        elif term.prior is Prior.FIXED:
            yield from (Part(each, term.largest, term.largest) for each in own[:, None])
        else:
            is_gain = term.prior is Prior.HEAVY_TAILED
            yield Part(own, term.largest, least_gain=LEAST_GAIN * is_gain, heavy_tailed=is_gain)

    def _positive(self, columns: Ints, least_gain: float) -> Iterator[Part]:
        """Each column may be large enough to give all of the readings."""
        lengths, whole = (
            np.sqrt(self.columns.gram.diagonal()),
            norm(self.rows @ self.estimate.data.g),
        )
        for k in columns[lengths[columns] > 0]:
            yield Part(np.array([k]), whole / lengths[k], least_gain=least_gain, positive=True)

    @cached_property
    def evidence(self) -> Evidence:
        """The variances, and the coefficients that go with freely changed images."""
        parts = [
            part for key in self.index if key not in self._waiting for part in self._parts(key)
        ]
        gram = with_data(self.columns.gram, self.columns.products(self.residual), self.residual)
        return maximise_evidence(gram, self.count, parts, self.estimate.noise.scale_range)

    def changed(self, dye: int) -> Floats:
        """Return the evidence's factors on the `changes` of a dye's image."""
        return self.evidence.means[self.index["changes", dye]]

    def refitted(self) -> tuple[Estimate, Floats]:
        """Return the estimate at the evidence's means, and the ratios of this linear model there.

        Those go with images that no penalty shrinks.
        """
        before, means = self.estimate, self.evidence.means
        nuisances, background = before.nuisances, before.background
        steps = self.split(means - self.joined(before.coefficients))
        changes = []
        for dye, shapes in enumerate(before.shapes):
            change = self.changed(dye) @ self.changes[dye] + steps["levels", dye] @ shapes
            if (field := steps.get(("field", dye))) is not None:
                uneven = before.uneven_levels[dye]
                change += uneven @ shapes * (background.field @ field @ background.basis)
                change -= uneven * (background.drifts(shapes) @ field) @ shapes
            changes.append(change)
        predicted = nuisances.predicted(self.signal + before.data.signal(np.array(changes)))
        for name, term in nuisances.terms.items():
            predicted += nuisances.derivative(name, self.signal) @ term.mixed(steps[name])
        return self.at(means), predicted


def _weighted_bins(bins: csr_array, weights: Floats) -> csr_array:
    """Return the map to each bin's weighted mean, over that mean's standard deviation."""
    shares = (weights / weights.max()) ** 2
    totals = np.sqrt(bins @ shares)
    scales = np.divide(weights.max(), totals, out=0 * totals, where=totals > 0)
    return csr_array(diags_array(scales) @ bins @ diags_array(shares))


def _rows(estimate: Estimate, fluorescence: Floats) -> tuple[csr_array, float]:
    """Return `Linearisation.rows` and `error_share`."""
    data, noise = estimate.data, estimate.noise
    weights = noise.used / noise.cautious if noise.expected is None else noise.weights
    rows = _weighted_bins(data.bins, noise.robust * weights)
    # The readings of one bin share the model's error, so it does not average out.
    counts, signal = data.bins.sum(axis=1), rows @ fluorescence
    kept = 1 / np.hypot(1, 2 * data.model_error * signal * np.sqrt(1 - 1 / counts.clip(min=1)))
    rows, signal = csr_array(diags_array(kept) @ rows), kept * signal
    share = signal**2 @ (1 - kept**2) / (signal @ signal or 1.0)
    if noise.correlation:
        rows = decorrelation(counts.reshape(data.layout.bands, -1) > 0, noise.correlation) @ rows
    return rows, float(share)
