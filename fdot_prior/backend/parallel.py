"""Keeping MPI ranks together: work for rank 0 alone, Ctrl-C, failure, and BLAS threads."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache, partial
from typing import cast

from mpi4py import MPI

from threadpoolctl import ThreadpoolController

from fdot_prior.backend.machine import allowed_cores, core_quota
from fdot_prior.errors import FdotError

# How long a failed rank waits to learn whether the others failed with it, in seconds.
GRACE = 3.0


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T | None:
    """Do `work` on rank 0, which alone gets its value. All raise its FdotError or OSError."""
    value, error = None, None
    if comm.rank == 0:
        try:
            value = work()
        except (FdotError, OSError) as failure:
            error = failure
    if comm.size > 1:
        _idle_until(comm.Ibarrier())
    if shared := comm.bcast(error):
        raise error or shared
    return value


def from_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """As `on_root`, but every rank gets the value."""
    value = cast(T, on_root(comm, work))
    return comm.bcast(value) if comm.size > 1 else value


def all_failed(spare: MPI.Comm) -> bool:
    """On a rank that has failed: whether all did. `spare` is a communicator kept for this alone."""
    # Lower ranks give up sooner, so that one of them speaks and ends the rest.
    return _idle_until(spare.Ibarrier(), GRACE + spare.rank / spare.size)


def _idle_until(request: MPI.Request, seconds: float = float("inf")) -> bool:
    """Wait without spinning, which would take a core from the rank that works."""
    deadline = time.monotonic() + seconds
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True


@contextmanager
def deferred_interrupt(comm: MPI.Comm) -> Iterator[Callable[..., None]]:
    """Hold Ctrl-C back until the yielded collective check, which raises it on every rank."""
    pressed = threading.Event()

    def check(*_: object) -> None:
        if comm.allreduce(pressed.is_set(), MPI.LOR):
            raise KeyboardInterrupt

    if threading.current_thread() is not threading.main_thread():
        yield check
        return
    previous = signal.signal(signal.SIGINT, lambda *_: pressed.set())
    try:
        yield check
    finally:
        signal.signal(signal.SIGINT, previous)


def ranks_on_this_machine(comm: MPI.Comm) -> int:
    """Collective."""
    return len(_from_this_machine(comm, None))


def _from_this_machine[T](comm: MPI.Comm, value: T) -> list[T]:
    local = comm.Split_type(MPI.COMM_TYPE_SHARED)
    values = local.allgather(value)
    local.Free()
    return values


def share_cores(comm: MPI.Comm) -> None:
    """Lower BLAS's thread count to this rank's share of the job's cores. Collective."""
    mine = allowed_cores()
    ranks = _from_this_machine(comm, mine)
    rivals = sum(not mine.isdisjoint(cores) for cores in ranks)
    share = max(int(min(len(mine) / rivals, core_quota() / len(ranks))), 1)
    for library in _libraries("blas").lib_controllers:
        library.set_num_threads(min(library.num_threads or 1, share))


@cache
def _libraries(kind: str) -> ThreadpoolController:
    return ThreadpoolController().select(user_api=kind)


def blas_threads() -> int:
    """How many threads the user, and the other ranks, leave to this process."""
    return max(
        (library.num_threads or 1 for library in _libraries("blas").lib_controllers), default=1
    )


def single_blas_thread() -> AbstractContextManager[object]:
    """For many small products. BLAS's threads spin between them, and on a busy machine crawl."""
    return _libraries("blas").limit(limits=1)


def thread_pool(threads: int) -> ThreadPoolExecutor:
    """Its threads keep to `single_blas_thread`, which an OpenMP BLAS applies only to the caller."""
    return ThreadPoolExecutor(threads, initializer=partial(_libraries("openmp").limit, limits=1))
