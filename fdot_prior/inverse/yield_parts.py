"""The parts of a yield, on a grid that is coarse enough for dense algebra.

    f = compact inclusions + a level for the body, the skin and each tissue + a smooth background

The grid covers what the readings see, so other tissue has no say in it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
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
from fdot_prior.solver.evidence import SIGNIFICANT

# In mm.
SKIN_DEPTH = 0.8
# In lengths, by dimension: the grid's spacing. It ends where the sensitivity is under `UNSEEN`.
GRID_SPACING, UNSEEN = {2: 4.0, 3: 6.0}, 0.03
# The smooth part is a sum of Gaussians: in lengths, this far apart and this wide.
SMOOTH_SPACING, SMOOTH_WIDTH = 8.5, 5.0


@dataclass(frozen=True, eq=False)
class Inclusions:
    """Those of an image, as (shapes, owned nodes).

    Attributes:
        changes: For each inclusion, the yields that move its dye outward, and along each axis.
        are_drafts: They were found in the same readings, so a change needs no proof. The second
            half of `shapes` are then the cores of the first.
    """

    shapes: csr_array
    changes: csr_array
    are_drafts: bool = False


@dataclass(frozen=True, eq=False)
class YieldParts:
    """
    Attributes:
        shapes: (hats of the grid and then `levels`, owned nodes).
        origin, spacing, places: The hats lie at origin + spacing * places.
        volumes: The integral of each hat.
        smooth: (hats, Gaussians). Factors from N(0, 1) give a field of unit variance.
        levels: "body", "skin", and the tissues' labels.
        caution: A factor on the significance that a level needs.
    """

    domain: Domain
    sight: Sight
    shapes: csr_array
    origin: Floats
    spacing: float
    places: Ints
    volumes: Floats
    smooth: Floats
    levels: tuple[str | int, ...]
    caution: float

    @classmethod
    def of(
        cls, domain: Domain, sight: Sight, prior: PriorSettings, tissues: Mapping[int, Floats]
    ) -> Self:
        """`tissues` holds each label's share of each node. Collective."""
        seen, points = sight.sensitivity * domain.node_volumes, domain.points[:, : domain.dim]
        origin = domain.total(seen @ points) / domain.sum(seen)
        spacing = GRID_SPACING[domain.dim] * sight.length
        cells = np.unique(np.floor((points - origin) / spacing).astype(int), axis=0)
        cells = np.concatenate(domain.comm.allgather(cells))
        places = np.unique((cells[:, None] + _corners(domain.dim)).reshape(-1, domain.dim), axis=0)
        hats = _hats(places, (points - origin) / spacing)
        volumes, visible = (domain.total(hats @ weights) for weights in (domain.node_volumes, seen))
        kept = np.flatnonzero(visible > UNSEEN * volumes)

        offsets = GRID_SPACING[domain.dim] * places[kept]
        knots, nearest = np.unique((offsets / SMOOTH_SPACING).round(), axis=0, return_inverse=True)
        # At the rim of what is seen, the neighbours' Gaussians will do.
        shares = np.bincount(nearest, volumes[kept]) / (SMOOTH_SPACING * sight.length) ** domain.dim
        knots = SMOOTH_SPACING * knots[shares >= min(0.15, shares.max())]
        smooth = np.exp(-cdist(offsets, knots, "sqeuclidean") / (2 * SMOOTH_WIDTH**2))
        smooth /= np.linalg.norm(smooth, axis=1, keepdims=True).clip(min=0.5)
        levels: dict[str | int, Floats] = {"body": np.ones(domain.size)}
        if prior.tissues:
            levels.update([("skin", skin_share(domain)), *tissues.items()])
        if prior.boundary == "zero":
            levels, smooth = {}, smooth[:, :0]
        shapes = vstack([hats[kept], *(csr_array(share[None]) for share in levels.values())], "csr")
        caution = 1 / SIGNIFICANT if prior.tissues is True else 1.0
        grid = origin, spacing, places[kept], volumes[kept]
        return cls(domain, sight, shapes, *grid, smooth, tuple(levels), caution)

    @property
    def centres(self) -> Floats:
        return self.origin + self.spacing * self.places

    @cached_property
    def hats(self) -> csr_array:
        return self.shapes[: len(self.places)]

    @cached_property
    def level_shapes(self) -> csr_array:
        return self.shapes[len(self.places) :]

    @cached_property
    def unseen_levels(self) -> Bools:
        """Such a level would need an absurd height to show in the readings. Collective."""
        volumes, seen = self.domain.node_volumes, self.sight.sensitivity
        visible, whole = (
            self.domain.total(self.level_shapes @ w) for w in (seen * volumes, volumes)
        )
        return visible <= UNSEEN * whole

    def amounts(self, f: Floats) -> Floats:
        """The integral of a yield times each hat. Collective."""
        return self.domain.total(self.hats @ (self.domain.node_volumes * f))

    def seen_mean(self, values: Floats) -> float:
        """Weighted by the sensitivity. Collective."""
        seen = self.sight.sensitivity
        return self.domain.mean(seen * values) / self.domain.mean(seen)

    def hats_at(self, points: Floats) -> csr_array:
        """(hats, points)."""
        return _hats(self.places, (points[:, : len(self.origin)] - self.origin) / self.spacing)


def _corners(dim: int) -> Ints:
    return np.array(list(product((0, 1), repeat=dim)))


def _hats(places: Ints, points: Floats) -> csr_array:
    """The multilinear hats at these sorted places of the unit grid."""
    corners, (cell, inside) = _corners(places.shape[1]), np.divmod(points, 1)
    radix = 2 ** (20 * np.arange(places.shape[1])[::-1])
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
    """The share of each node's hat that lies within `SKIN_DEPTH` of the surface."""
    edges = domain.edge_lengths
    reach = SKIN_DEPTH + domain.max(edges)
    depths = KDTree(domain.surface.points).query(domain.points, distance_upper_bound=reach)[0]

    def above(depth: float) -> Floats:
        t = ((depth - depths) / edges).clip(-1, 1)
        return 0.5 + t - t * np.abs(t) / 2

    return (above(SKIN_DEPTH) - above(0.0)) / (1 - above(0.0))
