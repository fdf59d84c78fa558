"""The yield in each labelled tissue."""

from dataclasses import dataclass
from functools import cached_property
from typing import NotRequired, Self, TypedDict

import numpy as np
from scipy.sparse import csr_array

from fdot_prior.arrays import Floats, Ints
from fdot_prior.mesh.mesh import Mesh


class Decaying(TypedDict, total=False):
    """What phases add: the lifetime in ns, and the amount of each of two known dyes."""

    lifetime: float | None
    amount_1: float
    amount_2: float


class TissueMean(Decaying):
    label: int
    name: NotRequired[str]
    volume: float
    mean: float
    amount: float
    concentration: NotRequired[float]
    dye: NotRequired[float]
    intervals: NotRequired[dict[str, list[float]]]


@dataclass(frozen=True, eq=False)
class Pieces:
    """What carries a mesh's labels: its nodes if they have any, and otherwise its cells.

    Attributes:
        nodes: (pieces, 1 or corners).
        labels: Those that occur, in rising order.
        tissue: For each piece, its label's position in `labels`.
    """

    mesh: Mesh
    nodes: Ints
    volumes: Floats
    labels: Ints
    tissue: Ints

    @classmethod
    def of(cls, mesh: Mesh) -> Self | None:
        if mesh.node_labels is not None:
            used = mesh.vertices
            labels, nodes, volumes = mesh.node_labels[used], used[:, None], mesh.node_volumes[used]
        elif mesh.cell_labels is not None:
            labels, nodes, volumes = mesh.cell_labels, mesh.cells, mesh.cell_volumes
        else:
            return None
        return cls(mesh, nodes, volumes, *np.unique(labels, return_inverse=True))

    @cached_property
    def points(self) -> Floats:
        return self.mesh.points[self.nodes].mean(axis=1)

    @cached_property
    def tissue_volumes(self) -> Floats:
        return np.bincount(self.tissue, self.volumes).astype(float)

    @cached_property
    def integrals(self) -> csr_array:
        """(tissues, nodes): from nodal values to their integral over each tissue."""
        corners = self.nodes.shape[1]
        places = (np.repeat(self.tissue, corners), self.nodes.ravel())
        shares = np.repeat(self.volumes / corners, corners)
        return csr_array((shares, places), shape=(len(self.labels), len(self.mesh.points)))


def tissue_means(mesh: Mesh, values: Floats) -> list[TissueMean]:
    """The volume, mean yield and amount of each label; none for a mesh without labels."""
    if (pieces := Pieces.of(mesh)) is None:
        return []
    amounts = np.bincount(pieces.tissue, pieces.volumes * values[pieces.nodes].mean(axis=1))
    columns = (pieces.labels.tolist(), pieces.tissue_volumes.tolist(), amounts.tolist())
    tissues = []
    for label, volume, amount in zip(*columns, strict=True):
        tissues.append(TissueMean(label=label, volume=volume, mean=amount / volume, amount=amount))
        if label in mesh.label_names:
            tissues[-1]["name"] = mesh.label_names[label]
    return tissues
