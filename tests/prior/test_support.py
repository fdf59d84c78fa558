"""The penalty on an image's support, against DOLFINx's assembly over all cells."""

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx)

import numpy as np
import pytest
from dolfinx import fem
from fdot_prior.forms import penalty as forms
from simplices import block, function

from fdot_prior.prior.support import SparsePenalty


@pytest.mark.parametrize("share", [0.0, 0.1, 1.0])
@pytest.mark.parametrize("name", ["tv", "tikhonov"])
def test_it_is_the_penalty_of_the_forms(name, share):
    domain = block((9, 8))
    values = np.random.default_rng(0).random(domain.size)
    f, T = domain.function(values * (values < share)), fem.Constant(domain.mesh, 0.3)
    weight = function(domain, lambda x: 1 + x[0], True)
    sparse = SparsePenalty(domain, name, f, T, weight)
    whole = fem.assemble_scalar(fem.form(forms.penalty(name, f, T, weight)))
    assert sparse.value() == pytest.approx(whole, rel=1e-12)
    slopes = domain.cell_evaluator(weight * forms.diffusivity(name, f, T))()
    assert sparse.diffusivity() == pytest.approx(slopes, rel=1e-12)
