"""The penalty cell by cell, against DOLFINx's assembly of the forms."""

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx)

import numpy as np
import pytest
from dolfinx import fem
from fdot_prior.forms import penalty as forms
from simplices import block, function

from fdot_prior.prior.cell_penalty import CellPenalty
from fdot_prior.prior.laplacian import WeightedLaplacian


@pytest.mark.parametrize("share", [0.0, 0.1, 1.0])
@pytest.mark.parametrize("name", forms.PENALTIES)
def test_it_is_the_penalty_of_the_forms(name, share):
    domain = block((9, 8))
    values = np.random.default_rng(0).random(domain.size)
    values *= values < share
    f, T = domain.function(values), fem.Constant(domain.mesh, 3.0)
    weight = function(domain, lambda x: 1 + x[0], True)
    cells = CellPenalty(WeightedLaplacian(domain), name, weight)
    whole = fem.assemble_scalar(fem.form(forms.penalty(name, f, T, weight)))
    assert cells.value(values, 3.0) == pytest.approx(whole, rel=1e-12)
    slopes = domain.cell_evaluator(weight * forms.diffusivity(name, f, T))()
    assert cells.diffusivity(values, 3.0) == pytest.approx(slopes, rel=1e-12)
