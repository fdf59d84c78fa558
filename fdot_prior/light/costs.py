"""Rough costs, for choosing between methods and for refusing what cannot fit in memory.

The constants are fitted to runs on the paper's cylinder, and only their ratios matter. See
docs/benchmarks/performance.md.
"""

# Stored detector fields beat a block solve in each iteration up to about this many detectors.
MOST_RECIPROCAL_DETECTORS = 2000
# The least that a run needs for each node of a 3D mesh, with a few optodes.
BYTES_PER_NODE = 5000


def reciprocity_is_cheaper(nodes: int, detectors: int, room: float) -> bool:
    """`room` is the memory of all ranks together."""
    return detectors <= MOST_RECIPROCAL_DETECTORS and 8 * nodes * detectors < room / 2


def direct_is_cheaper(nodes: int, dim: int, solves: int, room: float) -> bool:
    """Whether a factor fits, and with `solves` sweeps through it beats as many runs of CG.

    Under nested dissection a compact body's factor has n^(4/3) entries, and takes n^2 operations.
    """
    if dim < 3:
        return True
    fits = 115 * nodes ** (4 / 3) + BYTES_PER_NODE * nodes < 0.8 * room
    direct = 4.5e-10 * nodes**2 + solves * 4e-9 * nodes ** (4 / 3)
    iterative = solves * 5e-6 * nodes
    return fits and direct <= iterative
