"""Rough costs, for choosing between methods and for refusing what cannot fit in memory.

The constants are seconds, fitted to runs on the paper's cylinder. See
docs/benchmarks/performance.md.
"""

import math

# Stored detector fields beat a block solve in each iteration up to about this many detectors.
MOST_RECIPROCAL_DETECTORS = 2000
# The least that a run needs for each node of a 3D mesh, with a few optodes.
BYTES_PER_NODE = 5000
# About how many times a reconstruction applies A or its adjoint.
PRODUCTS = 300
# A spline overlaps many others, so it costs a factor as much as this many nodes do.
NODES_PER_SPLINE = 5
# So many patches stand for a camera's pixels at first. The coarse model needs their fields anyway.
FIRST_PATCHES = 700
# An approximation must save this many seconds.
WORTH_SAVING = 2.0


def reciprocity_is_cheaper(nodes: int, detectors: int, room: float) -> bool:
    """`room` is the memory of all ranks together."""
    return detectors <= MOST_RECIPROCAL_DETECTORS and 8 * nodes * detectors < room / 2


def direct_is_cheaper(nodes: int, dim: int, solves: int, room: float) -> bool:
    """Whether a factor fits, and with `solves` sweeps through it beats as many runs of CG."""
    return dim < 3 or _direct(nodes, solves, room) <= _iterative(nodes, solves)


def splines_are_cheaper(nodes: int, splines: float, solves: int, room: float) -> bool:
    """Than the light of a 3D mesh itself."""
    coarse = _direct(NODES_PER_SPLINE * splines, solves, room) + (1.5e-5 + 7e-8 * solves) * nodes
    return coarse + WORTH_SAVING < min(_direct(nodes, solves, room), _iterative(nodes, solves))


def patches_are_cheaper(nodes: int, sources: int, patches: int, room: float) -> bool:
    """Whether a field for each patch fits, and takes under half the time of solving anew."""
    fields = max(patches - FIRST_PATCHES, 0) * _sweep(nodes)
    stored = fields + patches * PRODUCTS * 1e-11 * sources * nodes
    # One right-hand side alone takes as long as four in a block.
    solved = PRODUCTS * (sources + 3) * _sweep(nodes)
    return 4 * nodes * patches < room / 4 and 2 * stored + WORTH_SAVING < solved


def _direct(nodes: float, solves: int, room: float) -> float:
    """Under nested dissection a compact body's factor has n^(4/3) entries, and n^2 operations."""
    fits = 115 * nodes ** (4 / 3) + BYTES_PER_NODE * nodes < 0.8 * room
    return 4.5e-10 * nodes**2 + solves * _sweep(nodes) if fits else math.inf


def _sweep(nodes: float) -> float:
    return 4e-9 * nodes ** (4 / 3)


def _iterative(nodes: int, solves: int) -> float:
    return solves * 5e-6 * nodes
