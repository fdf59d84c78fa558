"""Give each cell of a mesh one of a scan's tissues."""

from itertools import permutations, product

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.sparse import coo_array, csr_array
from scipy.spatial import KDTree

from fdot_prior.arrays import Floats, Ints
from fdot_prior.mesh.mesh import Mesh
from fdot_prior.mesh.scan.segmentation import Segmentation

_SWEEPS = 12


def tissue_shares(mesh: Mesh, body: Segmentation) -> csr_array:
    """(cells, tissues): how much of each cell each tissue fills. A row sums to 1."""
    count = len(mesh.cells)
    corners = body.filled.indices(mesh.points)[:, mesh.cells]
    hits = csr_array((count, len(body.labels)))
    for weights in _sample_weights():
        found = map_coordinates(body.tissues, corners @ weights, order=0)
        cells = np.flatnonzero(found)
        hits += coo_array((np.ones(len(cells)), (cells, found[cells] - 1)), shape=hits.shape)
    # Where the smooth surface bulges past the voxels, a cell copies its nearest neighbour.
    seen, like = hits.sum(axis=1) > 0, np.arange(count)
    if not seen.all():
        centres = mesh.points[mesh.cells].mean(axis=1)
        like[~seen] = np.flatnonzero(seen)[KDTree(centres[seen]).query(centres[~seen])[1]]
    hits = hits[like]
    return csr_array(hits / hits.sum(axis=1)[:, None])


def _sample_weights() -> Floats:
    """Barycentric points for a cell: the centres of its 27 equal parts, after cutting by three."""
    centres = [
        (np.add(cube, np.array(order) / 4)) / 3
        for cube in product(range(3), repeat=3)
        for order in permutations((1, 2, 3))
    ]
    return np.array([np.diff([0, *c, 1]) for c in centres if c[0] < c[1] < c[2]])


def choose_tissues(shares: csr_array, volumes: Floats) -> Ints:
    """The tissue of each cell: the one that fills most of it, after a handicap.

    A plain majority would starve thin tissues such as bone. The handicaps are set so that each
    tissue keeps its volume, which makes this the best overlap with those volumes.
    """
    choice, counts = shares.indices[shares.indptr[:-1]], np.diff(shares.indptr)
    mixed = np.flatnonzero(counts > 1)
    if not len(mixed):
        return choice
    shares, volumes = shares[mixed], volumes[mixed]
    rows = np.repeat(np.arange(len(mixed)), counts[mixed])
    slots = np.arange(shares.nnz) - shares.indptr[rows]
    # The shares are multiples of 1/27, and a handicap must be able to part equal ones.
    merits = shares.data + np.random.default_rng(0).uniform(0, 0.02, shares.nnz)
    scores = np.full((len(mixed), counts.max()), -np.inf)
    scores[rows, slots] = merits
    wanted = volumes @ shares
    entries = {t: np.flatnonzero(shares.indices == t) for t in np.flatnonzero(wanted).tolist()}
    for _ in range(_SWEEPS):
        for tissue, own in entries.items():
            scores[rows[own], slots[own]] = -np.inf
            needed = scores[rows[own]].max(axis=1) - merits[own]
            order = np.argsort(needed, kind="stable")
            gained = np.concatenate([[0], np.cumsum(volumes[rows[own[order]]])])
            taken = np.abs(gained - wanted[tissue]).argmin()
            steps = np.concatenate([[needed.min() - 1e-6], needed[order], [needed.max() + 1e-6]])
            scores[rows[own], slots[own]] = merits[own] + steps[taken : taken + 2].mean()
    choice[mixed] = shares.indices[shares.indptr[:-1] + scores.argmax(axis=1)]
    return choice
