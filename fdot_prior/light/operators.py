"""The map from a yield to emission readings, and its exact transpose, in two forms.

Both are matrix-free, and they agree to rounding. A yield is the owned entries of each rank;
readings are whole on every rank. Both directions are collective.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.backend.closing import Closeable
from fdot_prior.backend.parallel import blas_threads, single_blas_thread, thread_pool
from fdot_prior.light.detection import Detection
from fdot_prior.light.solver import LightSolver
from fdot_prior.mesh.domain import Domain
from fdot_prior.solver.operator import one_by_one

# Nodes per matrix product: few enough that the product's temporary stays in the cache.
CHUNK = 4096
# A further thread pays for this many values of the detectors' fields.
WORTH_A_THREAD = 300_000
# It pays to pick out these shares of the nodes at most: for many products, and for a single one.
SOME, FEW = 0.75, 0.4
# The ranks add up the readings of many shapes in this many turns.
MESSAGES = 16
# The brightest stored value. It leaves single precision some 50 decades for the faintest products.
HEADROOM = 1e14


@dataclass(frozen=True, eq=False)
class Stored:
    """Fields or loads, as (optodes, owned unknowns): `values` times `scale`."""

    values: Floats
    scale: float

    @classmethod
    def of(cls, domain: Domain, fields: Floats, single: bool = False) -> Self:
        """Ready for `Reciprocity`. `fields` are overwritten. Collective."""
        extremes = fields.real.min(initial=0.0), fields.real.max(initial=0.0)
        factor = 2.0 ** round(np.log2(HEADROOM / domain.max(np.abs(extremes))))
        fields *= factor
        narrow = np.complex64 if np.iscomplexobj(fields) else np.float32
        # With each node's values side by side, `focused` picks nodes out quickly.
        return cls(np.asfortranarray(fields, narrow if single else None), 1 / factor)


class Reciprocity(Closeable):
    """Readings as U diag(h) V', from a unit yield's loads (U) and the detectors' fields (V).

    The emission of source s at detector d is the load of (5.2) tested with V_d, the field that
    the detector would make if it were a source. No equation is solved after the set-up.
    """

    def __init__(self, domain: Domain, U: Stored, V: Stored, pairs: Ints) -> None:
        """With complex fields, yields and readings are complex too, and nothing is conjugated."""
        self.U, self.V = U.values, V.values
        self._scale, self._of_fields = U.scale * V.scale, V.scale
        self._domain, self._shape = domain, (len(self.U), len(self.V))
        self._double = np.promote_types(self.U.dtype, float)
        self._entries = np.ravel_multi_index(tuple(pairs.T), self._shape)
        self._nodes: Ints | slice = slice(None)
        self._threads = blas_threads()
        self._pool = thread_pool(self._threads)

    @contextmanager
    def focused(self, nodes: Bools) -> Iterator[None]:
        """Inside the block, only these nodes need take part. That pays if they are few."""
        whole = self.U, self.V, self._nodes
        if nodes.sum() < SOME * len(nodes):
            self._nodes = np.flatnonzero(nodes)
            self.U, self.V = (fields.T[self._nodes].T for fields in (self.U, self.V))
        try:
            yield
        finally:
            self.U, self.V, self._nodes = whole

    @property
    def _is_focused(self) -> bool:
        return not isinstance(self._nodes, slice)

    def forward(self, h: Floats) -> Floats:
        # Most images are one level nearly everywhere, and its readings are needed only once.
        level = max(float(h.real.min(initial=np.inf)), 0.0)
        rest = h != level
        if self._is_focused or rest.sum() >= FEW * len(rest):
            return self._domain.total(self._readings(h))
        with self.focused(rest):
            readings = self._readings(h - level)
        return self._domain.total(readings + level * self._uniform if level else readings)

    @cached_property
    def _uniform(self) -> Floats:
        return self._readings(np.ones(self._domain.size))

    def _readings(self, h: Floats) -> Floats:
        """This rank's part."""
        size, load = self._unit(h[self._nodes])

        def products(chunks: list[slice]) -> Floats:
            table = np.zeros(self._shape, self._double)
            for nodes in chunks:
                table += (self.U[:, nodes] * load[nodes]) @ self.V[:, nodes].T
            return table

        table = np.sum(self._on_threads(products), axis=0)
        return table.ravel()[self._entries] * size

    def responses(self, shapes: csr_array, C: csr_array) -> Floats:
        """As `Operator.responses`. Each shape visits only its own nodes."""
        found = np.empty((shapes.shape[0], C.shape[0]), np.float32)
        # Shapes from all over the body go in one message, so that all ranks have work between two.
        for first in range(min(MESSAGES, len(found))):
            ends = zip(
                shapes.indptr[first::MESSAGES], shapes.indptr[first + 1 :: MESSAGES], strict=False
            )
            own = [C @ self._at(shapes.indices[a:b], shapes.data[a:b]) for a, b in ends]
            found[first::MESSAGES] = self._domain.total(np.array(own))
        return found

    def _at(self, nodes: Ints, h: Floats) -> Floats:
        """This rank's part of the readings, for a yield that is h at these nodes.

        The sums are in double precision, so that they do not depend on the number of ranks.
        """
        table = np.zeros(self._shape)
        for own in (slice(first, first + CHUNK) for first in range(0, len(nodes), CHUNK)):
            table += (self.U.T[nodes[own]].T * h[own]) @ self.V.T[nodes[own]]
        return self._scale * table.take(self._entries)

    def adjoint(self, b: Floats) -> Floats:
        table = np.zeros(self._shape[0] * self._shape[1], self._double)
        np.add.at(table, self._entries, b)
        size, B = self._unit(table)
        B, z = B.reshape(self._shape), np.empty(self.U.shape[1], self.U.dtype)

        def products(chunks: list[slice]) -> None:
            for nodes in chunks:
                np.einsum("ns,ns->n", self.V.T[nodes] @ B.T, self.U.T[nodes], out=z[nodes])

        self._on_threads(products)
        whole = np.zeros(self._domain.size, self._double)
        whole[self._nodes] = z
        return size * whole

    def read(self, loads: csr_array) -> Floats:
        """The readings of any loads, one for each source."""
        table = (loads.astype(self.V.real.dtype) @ self.V.T).astype(self._double)
        return self._domain.total(table.ravel()[self._entries] * self._of_fields)

    def close(self) -> None:
        self._pool.shutdown()
        self.U = self.V = np.empty((0, 0))

    def _on_threads[T](self, work: Callable[[list[slice]], T]) -> list[T]:
        """Threads of our own also share out the elementwise work, which BLAS's cannot."""
        size = self.U.shape[1]
        threads = min(self._threads, size * len(self.V) // WORTH_A_THREAD + 1)
        count = threads * (size // (CHUNK * threads) + 1)
        chunks = [slice(*ends) for ends in pairwise(np.linspace(0, size, count + 1, dtype=int))]
        with single_blas_thread():
            others = [self._pool.submit(work, chunks[n::threads]) for n in range(1, threads)]
            return [work(chunks[::threads]), *(other.result() for other in others)]

    def _unit(self, values: Floats) -> tuple[float, Floats]:
        """`values` in the fields' precision and at most 1, and the factor that undoes that."""
        largest = float(np.abs(values).max(initial=0.0)) or 1.0
        return largest * self._scale, (values / largest).astype(self.U.dtype)


class Solves(Closeable):
    """Readings by one solve of (5.2) for each source, as in the paper, all in one block."""

    def __init__(self, lit: Floats, light: LightSolver, detection: Detection) -> None:
        """`lit` holds a unit yield's load for each source."""
        self.lit, self.light, self._detection = lit, light, detection

    @contextmanager
    def focused(self, nodes: Bools) -> Iterator[None]:
        """A solve costs the same wherever the yield lies."""
        yield

    def forward(self, h: Floats) -> Floats:
        return self._detection.read(self.light.solve(self.lit * h))

    def responses(self, shapes: csr_array, C: csr_array) -> Floats:
        return one_by_one(self.forward, shapes, C)

    def adjoint(self, b: Floats) -> Floats:
        adjoint_fields = self.light.solve(self._detection.spread(b))  # (5.7), (5.8)
        return np.einsum("sn,sn->n", adjoint_fields, self.lit)  # (5.9)

    def read(self, loads: csr_array) -> Floats:
        """The readings of any loads, one for each source."""
        return self._detection.read(self.light.solve(loads))

    def close(self) -> None:
        self.light.close()
        self.lit = np.empty((0, 0))
