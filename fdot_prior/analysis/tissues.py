"""The yield in each labelled tissue."""

from typing import NotRequired, TypedDict

import numpy as np

from fdot_prior.arrays import Floats
from fdot_prior.mesh.mesh import Mesh


class TissueMean(TypedDict):
    label: int
    name: NotRequired[str]
    volume: float
    mean: float
    amount: float
    concentration: NotRequired[float]
    dye: NotRequired[float]
    intervals: NotRequired[dict[str, list[float]]]


def tissue_means(mesh: Mesh, values: Floats) -> list[TissueMean]:
    """The volume, mean yield and amount of each label; none for a mesh without labels."""
    if mesh.node_labels is not None:
        used = mesh.vertices
        labels, volumes, means = mesh.node_labels[used], mesh.node_volumes[used], values[used]
    elif mesh.cell_labels is not None:
        labels, volumes, means = mesh.cell_labels, mesh.cell_volumes, values[mesh.cells].mean(1)
    else:
        return []
    distinct, tissue = np.unique(labels, return_inverse=True)
    totals, amounts = (np.bincount(tissue, part).tolist() for part in (volumes, volumes * means))
    tissues = [
        TissueMean(label=label, volume=volume, mean=amount / volume, amount=amount)
        for label, volume, amount in zip(distinct.tolist(), totals, amounts, strict=True)
    ]
    for entry in tissues:
        if entry["label"] in mesh.label_names:
            entry["name"] = mesh.label_names[entry["label"]]
    return tissues
