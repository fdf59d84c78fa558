"""Balls, boxes and masks, and the integrals over them of a mesh's hat functions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from fdot_prior.arrays import Floats, Ints
from fdot_prior.mesh.edges import corner_pairs
from fdot_prior.mesh.mesh import Mesh
from fdot_prior.mesh.volume import Volume

# A cell that the border may cut is halved until its pieces are this share of the solid's width.
_PIECE_PER_WIDTH = 0.25
_MOST_PIECES, _POINTS_PER_PIECE, _PIECES_PER_CHUNK = 20_000, 240, 32


class Solid(Protocol):
    @property
    def width(self) -> float:
        """Across its thinnest part, roughly."""

    def distance(self, points: Floats) -> Floats:
        """Positive outside only, and no larger in size than the distance to the border."""


@dataclass(frozen=True)
class Ball:
    """With two coordinates, a disc."""

    center: tuple[float, ...]
    radius: float

    @property
    def width(self) -> float:
        return 2 * self.radius

    def distance(self, points: Floats) -> Floats:
        offsets = points[:, : len(self.center)] - self.center
        return np.sqrt(np.einsum("ij,ij->i", offsets, offsets)) - self.radius


@dataclass(frozen=True, eq=False)
class Box:
    low: Floats
    high: Floats

    @property
    def width(self) -> float:
        return float(np.min(self.high - self.low))

    def distance(self, points: Floats) -> Floats:
        own = points[:, : len(self.low)]
        return np.maximum(self.low - own, own - self.high).max(axis=1)


@dataclass(frozen=True, eq=False)
class Mask:
    """The voxels that are not zero. There must be some."""

    volume: Volume

    @cached_property
    def width(self) -> float:
        return float(np.cbrt(np.count_nonzero(self.volume.voxels) * self.volume.voxel_volume))

    @cached_property
    def _bounds(self) -> Box:
        centres = self.volume.positions(np.argwhere(self.volume.voxels))
        half = np.abs(self.volume.affine[:3, :3]).sum(axis=1) / 2
        return Box(centres.min(axis=0) - half, centres.max(axis=0) + half)

    def distance(self, points: Floats) -> Floats:
        from scipy.ndimage import map_coordinates

        indices = self.volume.indices(points)
        inside = map_coordinates(self.volume.voxels, indices, order=0, mode="grid-constant")
        return np.where(inside, 0.0, self._bounds.distance(points).clip(min=1e-12))


def hat_integrals(mesh: Mesh, solid: Solid) -> Floats:
    """For each node, the integral of its hat function over the solid, however small that is."""
    corners, integrals = mesh.dim + 1, np.zeros(len(mesh.points))

    def add(nodes: Ints, amounts: Floats) -> None:
        np.add.at(integrals, nodes.ravel(), amounts.ravel())

    near = solid.distance(mesh.points)[mesh.cells[:, 0]] < cell_spans(mesh)
    nodes, volumes = mesh.cells[near], mesh.cell_volumes[near]
    # Each piece's corners, in the barycentric coordinates of its cell.
    pieces: Floats = np.tile(np.eye(corners), (len(nodes), 1, 1))
    rng = np.random.default_rng(0)
    while len(nodes):
        points = pieces @ mesh.points[nodes]
        centres = points.mean(axis=1)
        radii = np.linalg.norm(points - centres[:, None], axis=2).max(axis=1)
        distances = solid.distance(centres)
        whole, cut = distances <= -radii, np.abs(distances) < radii
        add(nodes[whole], volumes[whole, None] * pieces[whole].mean(axis=1))
        large = cut & (radii > _PIECE_PER_WIDTH * solid.width) & (cut.sum() < _MOST_PIECES)
        small = np.flatnonzero(cut & ~large)
        for part in np.array_split(small, len(small) // _PIECES_PER_CHUNK + 1):
            # Pieces are much alike, so with one set of points their errors would add up.
            samples = spread_over_simplex(mesh.dim, _POINTS_PER_PIECE, rng.random(mesh.dim))
            inside = solid.distance((samples @ points[part]).reshape(-1, 3)) <= 0
            shares = inside.reshape(-1, len(samples)) @ samples / len(samples)
            add(nodes[part], volumes[part, None] * np.einsum("pk,pkc->pc", shares, pieces[part]))
        pieces = _halves(pieces[large], points[large])
        nodes, volumes = np.tile(nodes[large], (2, 1)), np.tile(volumes[large] / 2, 2)
    return integrals


def cell_spans(mesh: Mesh) -> Floats:
    """The diagonal of each cell's bounding box."""
    return mesh.over_cells(
        lambda at: np.linalg.norm(np.ptp(at, axis=1), axis=0), mesh.points.T.copy()
    )


def _halves(pieces: Floats, points: Floats) -> Floats:
    """Each simplex, cut through the middle of its longest edge."""
    pairs, rows = corner_pairs(pieces.shape[1]), np.arange(len(pieces))
    lengths = np.linalg.norm(points[:, pairs[0]] - points[:, pairs[1]], axis=2)
    one, other = pairs[:, lengths.argmax(axis=1)]
    first, second = pieces.copy(), pieces.copy()
    first[rows, one] = second[rows, other] = (pieces[rows, one] + pieces[rows, other]) / 2
    return np.concatenate([first, second])


def spread_over_simplex(dim: int, count: int, shift: Floats | float = 0.0) -> Floats:
    """Barycentric weights of evenly spread points: a Kronecker sequence, and its rotations."""
    steps = np.arange(count // (dim + 1))[:, None] + 0.5
    in_cube = (steps * np.append(1 / len(steps), np.sqrt([2, 3]))[:dim] + shift) % 1
    weights = np.diff(np.sort(in_cube, axis=1), axis=1, prepend=0, append=1)
    return np.vstack([np.roll(weights, turn, axis=1) for turn in range(dim + 1)])
