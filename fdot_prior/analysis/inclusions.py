"""What an image shows, as numbers: its inclusions, and its mean in each tissue."""

from collections.abc import Iterator
from itertools import combinations, islice
from typing import TypedDict

import numpy as np
from scipy.sparse import csr_array

from fdot_prior.arrays import Floats, Ints
from fdot_prior.mesh.mesh import Mesh

# Below this sensitivity it is the prior, not the data, that fills in the image.
POORLY_SEEN = 0.2
MAX_INCLUSIONS = 20
# A peak must rise above the background by this share of the image's maximum.
FAINTEST = 0.1


class Inclusion(TypedDict):
    center: list[float]
    volume: float
    peak: float
    integral: float
    poorly_seen: bool


def find_inclusions(
    mesh: Mesh, values: Floats, sensitivity: Floats | None = None
) -> list[Inclusion]:
    """The inclusions, highest peak first.

    An inclusion is a connected region in which the image stays above half of the region's own
    peak. Heights count from the background, which is the image's median by volume.
    """
    volumes = mesh.node_volumes
    background = np.quantile(values, 0.5, weights=volumes, method="inverted_cdf")
    heights = values - background
    faintest = FAINTEST * max(values[mesh.vertices].max(), heights[mesh.vertices].max())
    inclusions: list[Inclusion] = []
    for nodes in islice(_half_peak_regions(mesh, heights, faintest), MAX_INCLUSIONS):
        weights = volumes[nodes] * heights[nodes]
        seen = 1.0 if sensitivity is None else np.average(sensitivity[nodes], weights=weights)
        inclusions.append(
            {
                "center": np.average(mesh.points[nodes], axis=0, weights=weights).tolist(),
                "volume": float(volumes[nodes].sum()),
                "peak": float(values[nodes].max()),
                "integral": float(volumes[nodes] @ values[nodes]),
                "poorly_seen": bool(seen < POORLY_SEEN),
            }
        )
    return inclusions


def _half_peak_regions(mesh: Mesh, heights: Floats, faintest: float) -> Iterator[Ints]:
    from scipy.sparse.csgraph import connected_components

    # With the nodes in falling order, those above any level are a leading block of the graph.
    nodes = mesh.vertices[heights[mesh.vertices] > faintest / 2]
    nodes = nodes[np.argsort(-heights[nodes], kind="stable")]
    graph = _edge_graph(mesh, nodes)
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


def _edge_graph(mesh: Mesh, nodes: Ints) -> csr_array:
    """The mesh's edges between `nodes`, numbered by their position in `nodes`."""
    position = np.full(len(mesh.points), -1, dtype=np.int32)
    position[nodes] = np.arange(len(nodes))
    corners = position[mesh.cells.T]
    edges = [pair[:, pair.min(axis=0) >= 0] for pair in map(np.array, combinations(corners, 2))]
    start, end = np.hstack(edges)
    return csr_array((np.ones(len(start), dtype=bool), (start, end)), shape=(len(nodes),) * 2)
