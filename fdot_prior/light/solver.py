"""Solving the diffusion equation: from loads to fields."""

import math
from typing import Literal

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csr_array

from fdot_prior.arrays import Floats
from fdot_prior.backend.closing import Closeable
from fdot_prior.backend.linear import (
    BOOMERAMG,
    GAMG,
    LinearSolver,
    Options,
    cholesky_options,
    has_hypre,
)
from fdot_prior.light.tissue import Tissue

Method = Literal["direct", "iterative"]
# Right-hand sides per sweep through the factor. More would gain little, and cost memory.
BLOCK = 48


class LightSolver(Closeable):
    """Turns loads into fields, by a Cholesky factor or by CG with multigrid. Collective."""

    def __init__(self, tissue: Tissue, method: Method) -> None:
        self._matrix = tissue.domain.assemble_matrix(tissue.bilinear_form())
        options = cholesky_options(self._matrix) if method == "direct" else _cg_options(tissue)
        self._solver = LinearSolver(self._matrix, options)

    def solve(self, loads: Floats | csr_array, dtype: DTypeLike = float) -> Floats:
        """One field for each row of `loads`."""
        fields = np.empty(loads.shape, dtype)
        for rows in np.array_split(np.arange(len(fields)), math.ceil(len(fields) / BLOCK)):
            block = slice(rows[0], rows[-1] + 1)
            dense = loads[block].toarray() if isinstance(loads, csr_array) else loads[block]
            fields[block] = self._solver.solve_block(dense)
        return fields

    def close(self) -> None:
        self._solver.close()
        self._matrix.destroy()


def _cg_options(tissue: Tissue) -> Options:
    # The far side of the body gets a tiny share of the light, and is as accurate as the residual
    # is small beside that share. CG's recurred residual keeps falling well below rounding.
    crossing = math.exp(-tissue.attenuation * np.linalg.norm(tissue.domain.surface.extents))
    return {
        "ksp_type": "cg",
        "ksp_rtol": min(max(1e-7 * crossing, 1e-60), 1e-14),
        "ksp_atol": 0.0,
        "ksp_max_it": 2000,
        **(BOOMERAMG if has_hypre() else GAMG),
    }
