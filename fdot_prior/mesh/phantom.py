"""Known yields: they feed simulations and error figures, never the solver."""

import numpy as np

from fdot_prior.arrays import Floats
from fdot_prior.mesh.settings import PhantomSettings


def phantom_values(phantom: PhantomSettings, points: Floats) -> Floats:
    """The yield at each point. Where spheres overlap, the later one holds."""
    values = np.full(len(points), phantom.background)
    for sphere in phantom.spheres:
        squares = sum((points[:, axis] - at) ** 2 for axis, at in enumerate(sphere.center))
        values[squares <= (sphere.radius * (1 + 1e-12)) ** 2] = sphere.value
    return values
