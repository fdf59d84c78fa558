"""A part of a distributed mesh, as plain arrays on rank 0."""

from dataclasses import dataclass

import numpy as np

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.mesh.domain import Domain
from fdot_prior.mesh.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Window:
    """
    Attributes:
        nodes: The global number of each node's unknown, in rising order.
        cells: The number of each cell, counted through the ranks.
        fields: The values that were asked for, at the nodes.
    """

    mesh: Mesh
    nodes: Ints
    cells: Ints
    fields: list[Floats]


def gather_window(domain: Domain, cells: Bools, *fields: Floats) -> Window | None:
    """These owned cells of every rank, on rank 0. Collective."""
    comm, dofs = domain.comm, domain.cell_dofs[cells]
    used = domain.nodes_of(cells)
    places = np.cumsum(used) - 1.0 + (comm.exscan(int(used.sum())) or 0)
    mine = (
        domain.points[used],
        domain.with_ghosts(places).astype(np.int32)[dofs],
        np.flatnonzero(used) + domain.owned.start,
        np.flatnonzero(cells) + (comm.exscan(len(cells)) or 0),
        *(field[used] for field in fields),
    )
    if (parts := comm.gather(mine) if comm.size > 1 else [mine]) is None:
        return None
    points, corners, nodes, numbers, *wholes = map(np.concatenate, zip(*parts, strict=True))
    return Window(Mesh(points, corners), nodes, numbers, wholes)
