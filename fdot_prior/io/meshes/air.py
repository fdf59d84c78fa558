"""Meshes that include the air around the body."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fdot_prior.errors import bad_input
from fdot_prior.mesh.mesh import Mesh

log = logging.getLogger(__name__)


def without_labels(path: Path, mesh: Mesh, outside: Sequence[int]) -> Mesh:
    """The mesh without the cells of these labels. Every node stays in its place."""
    labels = mesh.cell_labels if mesh.node_labels is None else mesh.node_labels[mesh.vertices]
    present = [] if labels is None else np.unique(labels).tolist()
    if absent := sorted(set(outside) - set(present)):
        has = f"its labels are {', '.join(map(str, present))}" if present else "it has no labels"
        raise bad_input(path, f"mesh.outside names label {absent[0]}, but {has}")
    assert mesh.cell_labels is not None
    if mesh.node_labels is None:
        kept = ~np.isin(mesh.cell_labels, outside)
    else:
        kept = ~np.isin(mesh.node_labels, outside)[mesh.cells].any(axis=1)
    if not kept.any():
        raise bad_input(path, "mesh.outside leaves no cell. List only the labels that are air")
    log.info("%s: %d cells are left out, as mesh.outside asks", path, np.count_nonzero(~kept))
    return replace(mesh, cells=mesh.cells[kept], cell_labels=mesh.cell_labels[kept])
