"""The background of a yield, which cannot be negative:

    background = (a level for the body + one for the skin + one for each tissue) x exp(smooth field)

The field lies on a coarse grid that covers what the readings see.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Self

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx and PETSc)

import numpy as np
from dolfinx import fem
from scipy.sparse import csr_array, vstack
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.errors import InputError
from fdot_prior.inverse.sensitivity import Sight
from fdot_prior.inverse.settings import PriorSettings
from fdot_prior.mesh.domain import Domain
from fdot_prior.solver.evidence import LEAST_GAIN

# In mm.
SKIN_DEPTH = 0.8
# A factor on what the skin's level must gain, where the body has no labels.
UNLIKELY_SKIN = 10.0
# An organ is small if it has less than this share of what the readings see.
SMALL = 0.1
# In reference lengths, by dimension: the grid's spacing. It ends at this sensitivity.
GRID_SPACING, UNSEEN = {2: 4.0, 3: 6.0}, 0.03
# The field is a sum of Gaussians: in reference lengths, this far apart and this wide.
FIELD_SPACING, FIELD_WIDTH = 8.5, 5.0
# An image has this many local parts at most. A part is as good as free with this factor on it.
MOST_PARTS, FREE = 120, 10.0


@dataclass(frozen=True, eq=False)
class Background:
    """The shapes of the background, at the owned nodes.

    Attributes:
        origin, spacing, places: The grid's points lie at origin + spacing * places.
        basis: (grid points, nodes): its multilinear basis functions.
        field: (grid points, Gaussians). Coefficients from N(0, 1) give a field of unit variance.
        names: Of the levels: "body", "skin", and the tissues' labels.
        levels: (levels, nodes): each one's share of each node.
        is_uneven: The levels that the field multiplies. A small organ is uniform.
        tissues: All labels, seen or not.
        least_gains: What each level must gain in the evidence to be kept.
    """

    domain: Domain
    sight: Sight
    origin: Floats
    spacing: float
    places: Ints
    basis: csr_array
    field: Floats
    names: tuple[str | int, ...]
    levels: csr_array
    least_gains: Floats
    is_uneven: Bools
    tissues: frozenset[int]

    @classmethod
    def of(
        cls, domain: Domain, sight: Sight, prior: PriorSettings, tissues: Mapping[int, Floats]
    ) -> Self:
        """`tissues` holds each label's share of each node. Collective."""
        seen, points = sight.sensitivity * domain.node_volumes, domain.points[:, : domain.dim]

        def is_seen(shapes: csr_array) -> Ints:
            visible, whole = (domain.total(shapes @ w) for w in (seen, domain.node_volumes))
            return np.flatnonzero(visible > UNSEEN * whole)

        origin = domain.total(seen @ points) / domain.sum(seen)
        spacing = GRID_SPACING[domain.dim] * sight.length
        cells = np.unique(np.floor((points - origin) / spacing).astype(int), axis=0)
        cells = np.concatenate(domain.comm.allgather(cells))
        places = np.unique((cells[:, None] + _corners(domain.dim)).reshape(-1, domain.dim), axis=0)
        basis = _multilinear(places, (points - origin) / spacing)
        kept = is_seen(basis)
        places, basis = places[kept], basis[kept]

        offsets = GRID_SPACING[domain.dim] * places
        knots, nearest = np.unique((offsets / FIELD_SPACING).round(), axis=0, return_inverse=True)
        # At the rim of what is seen, the neighbours' Gaussians will do.
        shares = np.bincount(nearest, domain.total(basis @ domain.node_volumes))
        knots = FIELD_SPACING * knots[shares >= shares.mean() / 3]
        field = np.exp(-cdist(offsets, knots, "sqeuclidean") / (2 * FIELD_WIDTH**2))
        field /= np.linalg.norm(field, axis=1, keepdims=True).clip(min=0.5)

        levels: dict[str | int, Floats] = {"body": np.ones(domain.size)}
        if prior.tissues:
            levels.update([("skin", skin_share(domain)), *tissues.items()])
        shapes = csr_array(np.array(list(levels.values())))
        kept = is_seen(shapes)[: 0 if prior.boundary == "zero" else None]
        names = tuple(list(levels)[k] for k in kept)
        # In a body without organs, a bright skin is more often the mesh's error in short pairs.
        odds = [UNLIKELY_SKIN if name == "skin" and not tissues else 1.0 for name in names]
        gains = LEAST_GAIN * np.array(odds) * (prior.tissues is not True)
        is_uneven = domain.total(shapes[kept] @ seen) > SMALL * domain.sum(seen)
        return cls(
            domain,
            sight,
            origin,
            spacing,
            places,
            basis,
            field,
            names,
            shapes[kept],
            gains,
            is_uneven,
            frozenset(tissues),
        )

    def shapes(self, coefficients: Floats) -> csr_array:
        """Return each level's share times exp(smooth field), with its mean kept. Collective."""
        texture = np.expm1(self.field @ coefficients @ self.basis)
        shapes = self.levels + self.levels * texture * self.is_uneven[:, None]
        return csr_array(
            shapes * (1 / self.domain.total(self._averages(shapes).sum(axis=1)))[:, None]
        )

    def drifts(self, shapes: csr_array) -> Floats:
        """Return (levels, Gaussians): what each Gaussian adds to a shape's mean. Collective."""
        return self.domain.total((self._averages(shapes) @ self.basis.T).toarray()) @ self.field

    def _averages(self, shapes: csr_array) -> csr_array:
        seen = self.sight.sensitivity * self.domain.node_volumes
        return csr_array(shapes * seen * (1 / self.domain.total(self.levels @ seen))[:, None])

    def on_grid(self, amounts: Floats) -> Floats:
        """Return the nodes' amounts, shared out among the grid's points. Collective."""
        return self.domain.total(self.basis @ amounts)

    def around(self, amounts: Floats) -> Floats:
        """Return at each node the sum of the amounts within about two grid cells. Collective."""
        kernel = np.exp(-cdist(self.places, self.places, "sqeuclidean") / 2**2)
        return kernel @ self.on_grid(amounts) @ self.basis

    def local_parts(self, u: Floats) -> csr_array:
        """Return u times each of the basis functions in which it is seen best. Collective.

        u itself comes last, with a factor that leaves its scale free.
        """
        seen = self.on_grid(np.abs(u) * self.sight.sensitivity * self.domain.node_volumes)
        chosen = np.argsort(-seen)[: min(MOST_PARTS, np.count_nonzero(seen))]
        return vstack([self.basis[chosen] * u, csr_array(FREE * u[None])], "csr")

    def basis_at(self, points: Floats) -> csr_array:
        """Return the grid's basis functions, as (grid points, points)."""
        scaled = (points[:, : len(self.origin)] - self.origin) / self.spacing
        return _multilinear(self.places, scaled)


def _corners(dim: int) -> Ints:
    return np.array(list(product((0, 1), repeat=dim)))


def _multilinear(places: Ints, points: Floats) -> csr_array:
    """Return the multilinear basis functions at these sorted places of the unit grid."""
    corners, (cell, inside) = _corners(places.shape[1]), np.divmod(points, 1)
    span = 2 * int(max(np.abs(places).max(), np.abs(cell).max(initial=0))) + 3
    radix = span ** np.arange(places.shape[1])[::-1]
    known, wanted = places @ radix, (cell.astype(int) @ radix + corners[:, None] @ radix).ravel()
    rows = np.searchsorted(known, wanted).clip(max=len(known) - 1)
    values = np.where(corners[:, None], inside, 1 - inside).prod(axis=2).ravel()
    nodes, has = np.tile(np.arange(len(points)), len(corners)), known[rows] == wanted
    return csr_array((values[has], (rows[has], nodes[has])), (len(known), len(points)))


def label_shares(domain: Domain, labels: fem.Function | None) -> dict[int, Floats]:
    """Each label's share of each owned node; none if all cells have one label. Collective."""
    if labels is None:
        return {}
    space = labels.function_space if isinstance(labels, fem.Function) else None
    if space is None or space.mesh is not domain.mesh or space.dofmap.list.shape[1] != 1:
        raise InputError("labels must be a cell-wise constant Function on the model's mesh")
    own = domain.cell_values(labels).round().astype(int)
    present, size = (
        np.unique(np.concatenate(domain.comm.allgather(np.unique(own)))),
        len(domain.local_points),
    )

    def share(label: int) -> Floats:
        cells, corners = own == label, domain.dim + 1
        volumes = domain.cell_volumes[cells].repeat(corners) / corners
        return (
            domain.sum_ghosts(np.bincount(domain.cell_dofs[cells].ravel(), volumes, size))
            / domain.node_volumes
        )

    return {label: share(label) for label in present.tolist() if len(present) > 1}


def skin_share(domain: Domain) -> Floats:
    """The share of each node's basis function that lies within `SKIN_DEPTH` of the surface."""
    edges = domain.edge_lengths
    reach = SKIN_DEPTH + domain.max(edges)
    depths = KDTree(domain.surface.points).query(domain.points, distance_upper_bound=reach)[0]

    def above(depth: float) -> Floats:
        t = ((depth - depths) / edges).clip(-1, 1)
        return 0.5 + t - t * np.abs(t) / 2

    return (above(SKIN_DEPTH) - above(0.0)) / (1 - above(0.0))
