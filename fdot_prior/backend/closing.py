"""Freeing PETSc's objects on time. Under MPI that is collective, so Python's collector cannot."""

from abc import ABC, abstractmethod
from typing import Self


class Closeable(ABC):
    """Holds a factor or a multigrid hierarchy until it is closed, or its `with` block ends."""

    @abstractmethod
    def close(self) -> None:
        """Collective. A second call does nothing."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        from mpi4py import MPI

        # A rank that fails alone must not wait for the others. What it holds is freed once dropped.
        if kind is None or MPI.COMM_WORLD.size == 1:
            self.close()
