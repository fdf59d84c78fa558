"""The ways in which the true yield may differ from an image, each as large as is plausible."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement, pairwise

import numpy as np
from scipy.sparse import csr_array, vstack

from fdot_prior.analysis.inclusions import Segmentation
from fdot_prior.analysis.intervals.profiles import Moments
from fdot_prior.analysis.tissues import Pieces
from fdot_prior.arrays import Floats
from fdot_prior.mesh.mesh import Mesh

# An inclusion may change out to this many of its radii, by a polynomial of this degree: in amount,
# place, size and shape.
REACH, DEGREE = 1.35, 2
# It may also have a halo, of this many times that reach, and this share of its amount.
HALO_REACH, HALO_SHARE = 2.0, 0.3
# Labels beyond this many, the smallest, change only with the body around them.
MOST_TISSUES = 64


@dataclass(frozen=True, eq=False)
class Changes:
    """
    Attributes:
        yields: (changes, nodes). Before the readings are seen, each has a factor from N(0, 1).
        of_inclusion: The rows that belong to each inclusion.
    """

    yields: csr_array
    of_inclusion: list[slice]
    of_background: slice


def plausible_changes(parts: Segmentation, inclusions: Sequence[Moments]) -> Changes:
    mesh, values = parts.mesh, parts.values
    blocks = [
        vstack([_of_inclusion(mesh, moments), _to_smooth(parts, number, moments)], "csr")
        for number, moments in enumerate(inclusions)
    ]
    ends = np.cumsum([0, *(block.shape[0] for block in blocks)]).tolist()
    # Any part of the body may differ by as much as the body holds on average.
    level = float(np.average(np.abs(values), weights=mesh.node_volumes))
    blocks += [csr_array(level * shape[None]) for shape in _of_background(mesh)]
    return Changes(
        vstack(blocks, "csr"), [slice(*pair) for pair in pairwise(ends)], slice(ends[-1], None)
    )


def _of_inclusion(mesh: Mesh, moments: Moments) -> csr_array:
    blurred = moments.covariance + np.eye(mesh.dim) * moments.spacing**2 / 6
    offsets = replace(moments, covariance=blurred).standardised(mesh.points)
    squares = (offsets**2).sum(axis=1) / (REACH**2 * (mesh.dim + 2))
    rows = []
    for reach, degree, share in ((1.0, DEGREE, 1.0), (HALO_REACH, 0, HALO_SHARE)):
        # A bump that ends: a Gaussian's tails would reach the optodes, and be seen too well.
        bump = (1 - squares / reach**2).clip(min=0) * (mesh.node_volumes > 0)
        bump[np.argmin(np.where(mesh.node_volumes > 0, squares, np.inf))] = 1.0
        nodes = np.flatnonzero(bump)
        weights = mesh.node_volumes[nodes] * bump[nodes]
        size = share * moments.amount / weights.sum()
        for shape in size * bump[nodes] * _polynomials(offsets[nodes], weights, degree):
            rows.append(csr_array((shape, nodes, [0, len(nodes)]), shape=(1, len(bump))))
    return vstack(rows, "csr")


def _to_smooth(parts: Segmentation, number: int, moments: Moments) -> csr_array:
    """From the image's profile to a Gaussian, whose tails an image may take for background."""
    mesh = parts.mesh
    gaussian = moments.shapes(mesh.points)[1]
    gaussian *= (gaussian > 1e-5) * moments.amount / (mesh.node_volumes @ gaussian)
    own = np.where(parts.territory == number, parts.values - parts.shares.background, 0.0)
    return csr_array((gaussian - own)[None])


def _of_background(mesh: Mesh) -> Iterator[Floats]:
    corners = mesh.points[mesh.vertices, : mesh.dim]
    offsets = (mesh.points[:, : mesh.dim] - corners.mean(axis=0)) / corners.std(axis=0)
    yield from _polynomials(offsets, mesh.node_volumes, 2)
    if pieces := Pieces.of(mesh):
        for tissue in np.argsort(-pieces.tissue_volumes)[:MOST_TISSUES]:
            share = pieces.integrals[[tissue]].toarray()[0]
            yield np.divide(share, mesh.node_volumes, out=0 * share, where=share > 0)


def _polynomials(points: Floats, weights: Floats, degree: int) -> Floats:
    """(polynomials, points): uncorrelated, and of unit mean square, under `weights`."""
    axes = range(points.shape[1])
    powers = [list(p) for n in range(degree + 1) for p in combinations_with_replacement(axes, n)]
    monomials = np.array([points[:, power].prod(axis=1) for power in powers])
    variances, mixes = np.linalg.eigh((monomials * weights) @ monomials.T / weights.sum())
    distinct = variances > 1e-10 * variances.max()  # Few nodes carry only few polynomials.
    return (mixes[:, distinct] / np.sqrt(variances[distinct])).T @ monomials
