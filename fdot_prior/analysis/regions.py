"""The peaks of an image, each with the connected nodes that stay above half of its height."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from fdot_prior.arrays import Floats, Ints
from fdot_prior.mesh.edges import edge_graph
from fdot_prior.mesh.mesh import Mesh

# A peak must rise above the background by this share of the image's maximum.
FAINTEST = 0.1


def median(values: Floats, volumes: Floats) -> float:
    return float(np.quantile(values, 0.5, weights=volumes, method="inverted_cdf"))


def ball_radius(volume: float, dim: int) -> float:
    """The radius of the ball, or in 2D the disc, that has this volume."""
    return (volume / (math.pi if dim == 2 else 4 / 3 * math.pi)) ** (1 / dim)


def distances_within(reach: float, targets: Floats, points: Floats) -> Floats:
    """From each point to the nearest target; infinite beyond `reach`."""
    low, high = targets.min(axis=0) - reach, targets.max(axis=0) + reach
    near = np.flatnonzero((low[0] <= points[:, 0]) & (points[:, 0] <= high[0]))
    near = near[((low <= points[near]) & (points[near] <= high)).all(axis=1)]
    distances = np.full(len(points), np.inf)
    tree = KDTree(targets, leafsize=32, balanced_tree=False, compact_nodes=False)
    distances[near] = tree.query(points[near], distance_upper_bound=reach)[0]
    return distances


def half_peak_regions(mesh: Mesh, values: Floats, background: float) -> Iterator[Ints]:
    """Highest first, and in each the nodes in falling order. Heights count from `background`."""
    from scipy.sparse.csgraph import connected_components

    heights = values - background
    faintest = FAINTEST * max(values[mesh.vertices].max(), heights[mesh.vertices].max())
    # With the nodes in falling order, those above any level are a leading block of the graph.
    nodes = mesh.vertices[heights[mesh.vertices] > faintest / 2]
    nodes = nodes[np.argsort(-heights[nodes], kind="stable")]
    graph = edge_graph(mesh, nodes)
    may_be_peak = heights[nodes] > faintest
    while may_be_peak.any():
        peak = may_be_peak.argmax()
        above = np.count_nonzero(heights[nodes] > heights[nodes[peak]] / 2)
        _, regions = connected_components(graph[:above, :above], directed=False)
        _, summits = np.unique(regions, return_index=True)
        if peak in summits:
            yield nodes[:above][regions == regions[peak]]
        # What joins a higher node at this level also joins it at its own, lower, half peak.
        may_be_peak[:above] &= np.isin(np.arange(above), summits)
        may_be_peak[peak] = False
