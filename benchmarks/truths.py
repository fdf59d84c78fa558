"""What a phantom really holds, by quadrature, to compare with the numbers of a result."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from phantoms import Blob, Phantom

from fdot_prior.arrays import Floats
from fdot_prior.mesh.mesh import Mesh

POINTS = 1_500_000


def separated(phantom: Phantom) -> Phantom:
    """Without those blobs that run into an earlier one, and so have no figures of their own."""

    def apart(one: Blob, other: Blob) -> bool:
        line = np.linspace(one.center, other.center, 50)
        return (one(line) + other(line)).min() < min(one.value, other.value) / 4

    kept: list[Blob] = []
    for blob in phantom.blobs:
        if all(apart(blob, other) for other in kept):
            kept.append(blob)
    return replace(phantom, blobs=tuple(kept))


def with_tissues(mesh: Mesh, phantom: Phantom, seed: int) -> Mesh:
    """Label 1 is the body, 2 an organ that ignores the phantom, and 3 its first inclusion."""
    centres = mesh.points[mesh.cells].mean(axis=1)
    blob, rng = phantom.blobs[0], np.random.default_rng(seed)
    place = blob.center + rng.normal(0, 5, mesh.dim)
    organ = np.argsort(np.linalg.norm(centres[:, : mesh.dim] - place, axis=1))[: len(centres) // 15]
    labels = np.ones(len(centres), dtype=int)
    labels[organ] = 2
    labels[blob(centres) > blob.value / 2] = 3
    return replace(mesh, cell_labels=labels)


class Truth:
    """A phantom at random points in each cell of a mesh."""

    def __init__(self, mesh: Mesh, phantom: Phantom) -> None:
        each = POINTS // len(mesh.cells) + 1
        weights = np.random.default_rng(0).dirichlet(np.ones(mesh.dim + 1), (len(mesh.cells), each))
        self.mesh, self.phantom = mesh, phantom
        self.points = (weights @ mesh.points[mesh.cells]).reshape(-1, 3)
        self.volumes = np.repeat(mesh.cell_volumes / each, each)
        self.blobs = {blob: blob(self.points) for blob in phantom.blobs}
        values = phantom.background + sum(self.blobs.values())
        self.in_cells = (self.volumes * values).reshape(-1, each).sum(axis=1)

    def tissue_mean(self, label: int) -> float:
        cells = self.mesh.cell_labels == label
        return self.in_cells[cells].sum() / self.mesh.cell_volumes[cells].sum()

    def inclusion(self, blobs: Sequence[Blob]) -> dict[str, float | Floats]:
        """The figures of these blobs, taken as one inclusion."""
        heights = sum(self.blobs[blob] for blob in blobs)
        core = heights > heights.max() / 2
        return {
            "amount": self.volumes @ heights,
            "center": np.average(self.points[core], 0, (self.volumes * heights)[core]),
            "volume": self.volumes[core].sum(),
            "peak": self.phantom.background + heights.max(),
        }

    def matched(self, centres: Sequence[Floats]) -> Iterator[tuple[int | None, list[Blob]]]:
        """Each blob goes to the nearest of the found `centres`, or if none is near, to None."""
        found: dict[int, list[Blob]] = {}
        for blob in self.phantom.blobs:
            distances = [
                np.linalg.norm(c[: self.mesh.dim] - np.array(blob.center)) for c in centres
            ]
            if min(distances, default=np.inf) < 2.5 * max(blob.radii):
                found.setdefault(int(np.argmin(distances)), []).append(blob)
            else:
                yield None, [blob]
        yield from found.items()
