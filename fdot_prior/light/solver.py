"""Solving the diffusion equation: from loads to fields."""

import math
from typing import Literal

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csr_array

from fdot_prior.arrays import Floats
from fdot_prior.backend.closing import Closeable
from fdot_prior.backend.linear import LinearSolver, cholesky_options
from fdot_prior.light.iterative import IterativeLight
from fdot_prior.light.tissue import Tissue

Method = Literal["direct", "iterative"]
# Right-hand sides per sweep through the factor. More would gain little, and cost memory.
BLOCK = 48


class LightSolver(Closeable):
    """Turns loads into fields, by a Cholesky factor or by CG with multigrid. Collective."""

    def __init__(self, tissue: Tissue, method: Method) -> None:
        self._matrix = tissue.domain.assemble_matrix(tissue.bilinear_form())
        self._solver = (
            LinearSolver(self._matrix, cholesky_options(self._matrix))
            if method == "direct"
            else IterativeLight(tissue, self._matrix)
        )

    def solve(self, loads: Floats | csr_array, dtype: DTypeLike = float) -> Floats:
        """One field for each row of `loads`."""
        # Optodes' fields are stored, in the order that `Reciprocity` wants.
        fields = np.empty(loads.shape, dtype, "F" if isinstance(loads, csr_array) else "C")
        for rows in np.array_split(np.arange(len(fields)), math.ceil(len(fields) / BLOCK)):
            block = slice(rows[0], rows[-1] + 1)
            fields[block] = self._solver.solve_block(loads[block])
        return fields

    def close(self) -> None:
        self._solver.close()
        self._matrix.destroy()
