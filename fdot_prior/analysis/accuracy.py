"""How far an image is from a known phantom. Each figure is None without one that glows."""

import numpy as np

from fdot_prior.arrays import Floats
from fdot_prior.mesh.mesh import Mesh


def relative_error(mesh: Mesh, values: Floats, truth: Floats | None) -> float | None:
    """In the L2 norm, against the phantom's nodal values."""
    if truth is None or not truth.any():
        return None
    return mesh.l2_norm(values - truth) / mesh.l2_norm(truth)


def nodal_error(mesh: Mesh, values: Floats, truth: Floats | None) -> float | None:
    """With every node counted alike, as in the paper."""
    if truth is None or not truth.any():
        return None
    used = mesh.vertices
    return float(np.linalg.norm((values - truth)[used]) / np.linalg.norm(truth[used]))
