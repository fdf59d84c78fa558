"""CG where the light spans more decades than one run of it can resolve."""

import numpy as np
import pytest
from simplices import block

from fdot_prior import ForwardModel, Optics, Optodes


@pytest.mark.parametrize(("length", "decades"), [(120, 30), (300, 75)])
def test_the_far_end_of_a_long_rod_is_as_the_factor_gives_it(length, decades):
    require_agreement(block((length, 4, 4), (float(length), 6.0, 6.0)), decades)


def require_agreement(rod, decades):
    length = rod.surface.extents[0]
    optodes = Optodes([[x, 3.0, 0.0] for x in (0, length / 3, length)], 1.5)
    exact, found = (
        ForwardModel(rod, Optics(0.05, 1.0), optodes, optodes, fields=fields)
        for fields in ("direct", "iterative")
    )
    assert exact.excitation.min() < 10.0**-decades * exact.excitation.max()
    assert found.excitation == pytest.approx(exact.excitation, rel=1e-5, abs=0)
    h = np.random.default_rng(0).random(exact.shape[1])
    assert found.matvec(h) == pytest.approx(exact.matvec(h), rel=1e-5, abs=0)
