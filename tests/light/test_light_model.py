"""Small versions of the comparisons in benchmarks/light_model.py."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

SCRIPT = Path(__file__).parents[2] / "benchmarks/light_model.py"
benchmark = SimpleNamespace(**runpy.run_path(str(SCRIPT)))


def test_the_exitance_is_that_of_toast(outside_data):
    _, rest = benchmark.toast_difference(outside_data / "toast")
    assert len(rest) == 6400
    assert benchmark.rms(rest) < 0.02


@pytest.mark.parametrize(
    ("shape", "sizes"), [("disc", [1.0, 0.5, 0.25]), ("sphere", [2.0, 1.4, 1.0])]
)
def test_excitation_and_ratio_converge_to_the_closed_form_at_second_order(shape, sizes):
    errors, rates = benchmark.convergence(shape, sizes)
    assert rates == pytest.approx(2, abs=0.2)
    assert errors[-1].max() < 0.03 * sizes[-1] ** 2


def test_a_slab_agrees_with_monte_carlo_except_near_the_source():
    rings, transport, error = benchmark.monte_carlo()
    # Beyond 20 mm this small mesh is too coarse to judge the model by.
    near = rings[:, 1] <= 20
    rings, transport, error = rings[near], transport[:, near], error[:, near]
    gap = np.abs(benchmark.slab_exitance(rings, 40) / transport - 1)
    agrees = gap < 0.05 + 2 * error / transport
    lit_face, far_face = agrees
    assert far_face.all()
    assert lit_face[rings[:, 0] >= 4].all()
    assert not lit_face[rings[:, 1] <= 3].any()
