"""Rough costs, for choosing between methods and for refusing what cannot fit in memory."""

import psutil

# Stored detector fields beat a block solve in each iteration up to about this many detectors.
MOST_RECIPROCAL_DETECTORS = 2000
# The least that a run needs for each node of a 3D mesh, with a few optodes.
BYTES_PER_NODE = 5000


def memory() -> float:
    """This machine's memory, in bytes."""
    return psutil.virtual_memory().total


def reciprocity_is_cheaper(nodes_per_rank: float, detectors: int) -> bool:
    return detectors <= MOST_RECIPROCAL_DETECTORS and 8 * nodes_per_rank * detectors < memory() / 2


def factor_bytes(nodes: float) -> float:
    """The memory of MUMPS's Cholesky factorisation, for a compact body in 3D."""
    return 130 * nodes ** (4 / 3)


def direct_is_cheaper(nodes: int, dim: int, solves: int, ranks: int) -> bool:
    """Whether a factorisation and `solves` sweeps through it beat as many runs of CG."""
    if dim < 3:
        return True
    direct = 5e-10 * nodes**2 + 2e-5 * nodes + solves * 4e-9 * nodes ** (4 / 3)
    iterative = 2e-5 * nodes + solves * 8e-6 * nodes
    return direct <= iterative and factor_bytes(nodes) / ranks < memory() / 2
