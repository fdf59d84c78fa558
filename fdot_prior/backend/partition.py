"""Sharing a mesh out among the ranks, by place."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from fdot_prior.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Part:
    """One rank's cells, and their nodes: first those that it owns, and then its ghosts.

    Attributes:
        cells: As rows of `points`.
        ghosts, ghost_owners: Each ghost's number among all owned nodes, and the rank that has it.
        given_nodes, given_cells: The number of each in the whole mesh.
    """

    points: Floats
    cells: Ints
    ghosts: Ints
    ghost_owners: Ints
    given_nodes: Ints
    given_cells: Ints


def partition(cells: Ints, points: Floats, count: int) -> list[Part]:
    """Into parts with equally many cells. What is close in space comes close in memory too."""
    by_place = KDTree(points, leafsize=8).indices
    place = np.argsort(by_place).astype(np.int32)
    corners = place[cells.T]
    # Each cell goes with its first node. The key also holds its number, which spares an argsort.
    keys = corners.min(axis=0).astype(np.int64) << 32 | np.arange(len(cells))
    shares = np.array_split(np.sort(keys) & 0xFFFFFFFF, count)

    owners, used = np.empty(len(points), np.int32), np.zeros((count, len(points)), bool)
    for rank in reversed(range(count)):
        used[rank, corners.take(shares[rank], axis=1)] = True
        owners[used[rank]] = rank
    numbers = np.argsort(np.argsort(owners, kind="stable"))

    def part(rank: int, share: Ints) -> Part:
        ghosts = np.flatnonzero(used[rank] & (owners != rank))
        nodes, local = np.append(np.flatnonzero(owners == rank), ghosts), np.empty_like(place)
        local[nodes] = np.arange(len(nodes))
        own, given = np.ascontiguousarray(local[corners.take(share, axis=1)].T), by_place[nodes]
        return Part(points[given], own, numbers[ghosts], owners[ghosts], given, share)

    return [part(rank, share) for rank, share in enumerate(shares)]
