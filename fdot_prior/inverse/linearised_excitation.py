"""One Gauss-Newton step of the excitation's fit: which parts the readings ask for, and their sizes.

    residual = sum of J_k (change of part k) + noise

The bulk optics are free. Each other part has a Gaussian prior, whose size the evidence gives. Model
error is no white noise, and the evidence alone would let every part have some of it. So a part must
also explain a share of ln(excitation) that matters, and that no other part could.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from fdot_prior.arrays import Floats
from fdot_prior.solver.evidence import Evidence, Part, maximise_evidence

# The largest prior deviation of each part, in the order in which they are tried for need. Those of
# the optics are logarithms, those of the geometry in mm, and the offset is in faint readings.
LARGEST = {"optodes": 1.0, "map": 1.5, "camera": 3.0, "pose": 3.0, "dark": 10.0, "regions": 1.0}
GEOMETRY = {"pose", "camera", "optodes"}
# Beside a finer part that could stand in for them, these need only the evidence.
STAND_INS = {"camera": "optodes", "pose": "optodes", "regions": "map"}
# A wild map can stand in for a dark offset too. The offset must save this much cost per reading.
DARK_GAIN = 0.2


@dataclass(frozen=True, eq=False)
class Solution:
    """
    Attributes:
        means: Of the parts that are kept; for the free ones, their change.
        variances: Of their priors, relative to that of the noise.
        aside: What a part explains that was allowed for, but is not kept.
    """

    means: dict[str, Floats]
    variances: dict[str, float]
    noise: float
    aside: Floats


class Linearised:
    """`columns` are (unknowns, rows) for each part, and `count` is the rows' degrees of freedom."""

    def __init__(self, columns: Mapping[str, Floats], count: int, slight: float) -> None:
        self.columns, self._slight = columns, slight
        self._free = [name for name in columns if name not in LARGEST]
        self._held = [name for name in LARGEST if name in columns]
        rows = next(iter(columns.values())).shape[1]
        self._F, J = (
            np.vstack([np.empty((0, rows)), *(columns[name] for name in names)])
            for names in (self._free, self._held)
        )
        self._inverse = np.linalg.pinv(self._F)
        self._J = self._without_free(J)
        self._gram, self._count = self._J @ self._J.T, count - len(self._F)
        ends = np.cumsum([0, *(len(columns[name]) for name in self._held)])
        self._own = {name: np.arange(*ends[k : k + 2]) for k, name in enumerate(self._held)}

    def solve(self, y: Floats, forced: Collection[str]) -> Solution:
        """y is the residual that there would be if the parts with a prior were zero."""
        gram = self._gram_with(y)
        kept, (found, means, variances) = self._held, self._evidence(gram, self._held)
        explained = {"map": 0.0}
        for name in self._held:
            if not variances.get(name) or name in forced or variances.get(STAND_INS.get(name, "")):
                continue
            # A part that had no use may find one now, unless it was tried before this one.
            later = self._held[self._held.index(name) + 1 :]
            fewer = [k for k in kept if k in later or (k != name and variances[k])]
            simpler = self._evidence(gram, fewer)
            explained[name] = simpler[0].noise ** 2 - found.noise**2
            likelier = name == "dark" and simpler[0].cost - found.cost > DARK_GAIN * self._count
            if explained[name] < self._slight**2 and not likelier:
                kept, (found, means, variances) = fewer, simpler
        kept = [name for name in kept if variances[name]]
        means, aside = {name: means[name] for name in kept}, 0 * y
        placed = GEOMETRY.intersection(kept)
        if placed and "map" not in kept and explained["map"] > (self._slight / 2) ** 2:
            # The optics do not need the map, but without it the geometry would take up their error.
            found, whole, wider = self._evidence(gram, ["map", *kept])
            geometry = {name: whole[name] for name in placed}
            rest = self._gram_with(y - self.effect(geometry))
            means = geometry | self._evidence(rest, [k for k in kept if k not in placed])[1]
            variances |= {name: wider[name] for name in (*placed, "map")}
            aside = self._without_free(self.effect(whole) - self.effect(means))
        means = {name: own for name, own in means.items() if variances[name]}
        change = (y - self.effect(means)) @ self._inverse
        means |= {name: change[[k]] for k, name in enumerate(self._free)}
        return Solution(means, variances, found.noise, aside)

    def cost(self, y: Floats) -> float:
        """Twice the negative logarithm of the evidence for y, with all parts."""
        return self._evidence(self._gram_with(y), self._held)[0].cost

    def _gram_with(self, y: Floats) -> Floats:
        left = self._without_free(y)
        products = np.append(self._J @ left, left @ left)
        return np.vstack([np.column_stack([self._gram, products[:-1]]), products])

    def effect(self, values: Mapping[str, Floats]) -> Floats:
        return sum(
            (own @ self.columns[name] for name, own in sorted(values.items())),
            0 * self._inverse.sum(axis=1),
        )

    def covariance(self, name: str, solution: Solution) -> Floats:
        """Of one part that is kept, for noise that is at least what matters."""
        kept = [
            name,
            *(other for other in self._held if solution.variances.get(other) and other != name),
        ]
        own = np.concatenate([self._own[other] for other in kept])
        prior = np.concatenate([np.full(len(self._own[k]), solution.variances[k]) for k in kept])
        inverse = np.linalg.inv(self._gram[np.ix_(own, own)] + np.diag(1 / prior))
        size = len(self._own[name])
        return (solution.noise**2 + self._slight**2) * inverse[:size, :size]

    def _without_free(self, rows: Floats) -> Floats:
        return rows - rows @ self._inverse @ self._F

    def _evidence(
        self, gram: Floats, names: list[str]
    ) -> tuple[Evidence, dict[str, Floats], dict[str, float]]:
        if not names:
            noise = max(math.sqrt(gram[-1, -1] / self._count), self._slight / 2) or 1e-300
            cost = gram[-1, -1] / noise**2 + 2 * self._count * math.log(noise)
            return Evidence(np.empty(0), np.empty(0), np.empty(0), noise, cost), {}, {}
        own = np.concatenate([*(self._own[name] for name in names), [-1]])
        ends = np.cumsum([0, *(len(self._own[name]) for name in names)])
        parts = {name: np.arange(*ends[k : k + 2]) for k, name in enumerate(names)}
        sizes = [Part(parts[name], LARGEST[name]) for name in reversed(names)]
        found = maximise_evidence(gram[np.ix_(own, own)], self._count, sizes, self._slight / 2)
        variances = {name: found.variances[parts[name][0]] / found.noise**2 for name in names}
        return found, {name: found.means[parts[name]] for name in names}, variances
