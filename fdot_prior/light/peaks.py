"""The sharp part of an optode's field: solved for in a ball, and faded to the ball's rim."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack
from scipy.sparse.linalg import cg

from fdot_prior.arrays import Floats, Ints
from fdot_prior.mesh.domain import Domain


@dataclass(frozen=True, eq=False)
class _Piece:
    """One rank's nodes in a ball, by their global numbers, and their equations."""

    nodes: Ints
    rows: csr_array
    load: Floats
    fading: Floats


class Peaks:
    """Each ball is small, and the rank that has its centre solves for all of it.

    Args:
        rows: The owned rows of the light's matrix. Its columns are the `nodes` at `points`.
        reach: The radius of a ball.
    """

    def __init__(
        self, domain: Domain, rows: csr_array, nodes: Ints, points: Floats, reach: float
    ) -> None:
        self._domain, self._rows, self._nodes, self._reach = domain, rows, nodes, reach
        self._axes = np.ascontiguousarray(points.T)

    def of(self, loads: csr_array) -> csr_array:
        """One row for each load, on the owned nodes. Collective."""
        domain, comm = self._domain, self._domain.comm
        places = domain.points[loads.argmax(axis=1).ravel()]
        tops = np.array(comm.allgather(np.c_[loads.max(axis=1).toarray(), places]))
        sent: list[list[tuple[int, _Piece]]] = [[] for _ in range(comm.size)]
        for number, rank in enumerate(tops[:, :, 0].argmax(axis=0)):
            piece = self._piece(loads[[number]].toarray()[0], tops[rank, number, 1:])
            sent[rank].append((number, piece))
        balls = defaultdict(list)
        for pieces in comm.alltoall(sent):
            for number, piece in pieces:
                balls[number].append(piece)
        solved = {number: _solved(pieces) for number, pieces in balls.items()}
        answers = [{n: parts[rank] for n, parts in solved.items()} for rank in range(comm.size)]
        found = {n: part for answer in comm.alltoall(answers) for n, part in answer.items()}
        nodes, values = zip(*(found[number] for number in range(len(found))), strict=True)
        starts = np.cumsum([0, *map(len, nodes)])
        own = np.concatenate(nodes) - domain.owned.start
        return csr_array((np.concatenate(values), own, starts), loads.shape)

    def _piece(self, load: Floats, centre: Floats) -> _Piece:
        owned, reach = self._domain.owned, self._reach
        near = np.flatnonzero(abs(self._axes[0] - centre[0]) < reach)
        squares = ((self._axes.take(near, axis=1) - centre[:, None]) ** 2).sum(axis=0) / reach**2
        near, squares = near[squares < 1], squares[squares < 1]
        nodes = self._nodes[near]
        mine = (owned.start <= nodes) & (nodes < owned.stop)
        own = nodes[mine] - owned.start
        rows = self._rows[own][:, near]
        shape = rows.shape[0], self._domain.global_size
        rows = csr_array((rows.data, nodes[rows.indices], rows.indptr), shape)
        return _Piece(nodes[mine], rows, load[own], (1 - squares[mine] ** 2) ** 2)


def _solved(pieces: list[_Piece]) -> list[tuple[Ints, Floats]]:
    """The nodes and the values of each piece."""
    ball = np.concatenate([piece.nodes for piece in pieces])
    matrix = vstack([piece.rows for piece in pieces], format="csr")[:, ball]
    load = np.concatenate([piece.load for piece in pieces])
    values = cg(matrix, load, rtol=1e-5, M=diags_array(1 / matrix.diagonal()))[0]
    parts = np.split(values, np.cumsum([len(piece.nodes) for piece in pieces[:-1]], dtype=int))
    return [(piece.nodes, part * piece.fading) for piece, part in zip(pieces, parts, strict=True)]
