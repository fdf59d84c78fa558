"""Results with known contents, made without a solver."""

from itertools import permutations

import numpy as np

from fdot_prior.analysis.quantities import quantities
from fdot_prior.analysis.result import Fit, Result
from fdot_prior.light.optodes import Optodes
from fdot_prior.mesh.mesh import Mesh


def block(lengths, divisions, corner=(0, 0, 0)):
    """A rectangle or a box, each grid cell split into simplices of both orientations."""
    dim = len(lengths)
    shape = np.broadcast_to(divisions, dim) + 1
    index = np.indices(shape).reshape(dim, -1).T
    points = np.pad(index / (shape - 1) * lengths, ((0, 0), (0, 3 - dim))) + corner
    strides = np.ravel_multi_index(tuple(np.eye(dim, dtype=int)), shape)
    paths = [np.cumsum([0, *order]) for order in permutations(strides)]
    starts = np.flatnonzero((index < shape - 1).all(axis=1))
    return Mesh(points, (starts[:, None, None] + paths).reshape(-1, dim + 1))


def bump(mesh, centre, radius):
    """A Gaussian of height 1 that falls to a half at `radius`."""
    return 0.5 ** (((mesh.points - centre) ** 2).sum(axis=1) / radius**2)


def make_result(mesh, values, *, truth=None, sensitivity=None, cameras=False, **summary):
    rng = np.random.default_rng(0)
    corners = mesh.points[mesh.vertices]
    sources = Optodes(corners[[0, 1, -1]], 0.5, ids=["a", "$\\b$", "=c"])
    detectors = Optodes(corners[[2, 3, -2, -3]])
    pairs = np.argwhere(np.ones((3, 20 if cameras else 4)))[1:]
    predicted = rng.uniform(1, 2, len(pairs))
    measured = predicted * rng.normal(1, 0.01, len(pairs))
    outlier = np.arange(len(pairs)) == 4
    sensitivity = np.ones(len(values)) if sensitivity is None else sensitivity
    summary = {
        "format": 1,
        "nodes": len(mesh.points),
        "measurements": len(pairs),
        "dropped": {"switched off": 1},
        "priorconditioner": "cholesky",
        "inner_iterations": [3, 2],
        "stop_reason": "The penalty stopped falling.",
        "interrupted": False,
        "history": {
            "misfit": [0.02, 0.011],
            "penalty": [5.0, 4.0],
            "inner_misfits": [[0.5, 0.1, 0.02], [0.3, 0.011]],
        },
        "misfit": 0.011,
        "target_misfit": 0.011,
        "noise": {"stated": 0.01, "estimated": None, "used": 0.01},
        "outliers": [{"source": "a", "detector": "2", "measured": 9.0, "predicted": 1.0}],
        "error": None,
        "seconds": {"setup": 1.0, "solve": 2.0, "total": 3.0},
        "settings": {"prior": {"penalty": "tv", "threshold": None}, "phantom": None},
        "versions": {"numpy": np.__version__},
        "warnings": [],
        "notes": [],
        **quantities(mesh, values, sensitivity),
        **summary,
    }
    fit = Fit(pairs, measured, predicted, outlier, (3, 4, 5) if cameras else None)
    detectors = None if cameras else detectors
    return Result(mesh, values, sensitivity, truth, sources, detectors, fit, summary)
