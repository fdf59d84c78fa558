"""Modulated light against outside truth, by the functions of benchmarks/modulated_light.py."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from bench import DISC
from fdot_prior.forms.diffusion import modulation
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.sparse.linalg import spsolve

from fdot_prior import InputError, ModulatedModel, Optics, dot_test
from fdot_prior.light.modulated_solver import ModulatedSolver
from fdot_prior.light.tissue import Tissue

SCRIPT = Path(__file__).parents[2] / "benchmarks/modulated_light.py"
benchmark = SimpleNamespace(**runpy.run_path(str(SCRIPT)))


def test_excitation_and_ratio_converge_to_the_closed_form_at_second_order():
    errors, rates = benchmark.convergence("disc", [1.0, 0.5, 0.25])
    assert rates == pytest.approx(2, abs=0.2)
    assert errors[-1].max() < 0.005


def test_amplitudes_and_phases_are_those_of_toast(outside_data):
    amplitude, phase = benchmark.toast_difference(outside_data / "toast")
    assert amplitude < 0.02
    assert phase < 0.003


def test_a_half_space_agrees_with_monte_carlo(outside_data):
    radii, amplitudes, lags = benchmark.monte_carlo_difference(outside_data / "monte_carlo", 32)
    # Nearer, light does not diffuse yet. Further, this small mesh is too coarse.
    between = (radii >= 10) & (radii <= 15)
    assert amplitudes[:, between] == pytest.approx(1, abs=0.07)
    assert lags[:, between] == pytest.approx(1, abs=0.04)


@settings(max_examples=8)
@given(st.floats(1e-4, 0.05), st.floats(0.01, 10), st.sampled_from(["direct", "iterative"]))
def test_the_series_gives_the_complex_solution_at_every_node(mua, omega, method):
    domain = DISC.mesh(2.0)
    tissue = Tissue(domain, Optics(mua, 1.0))
    forms = tissue.bilinear_form(), modulation(domain.trial, domain.test, tissue.refractive_index)
    K, M = (csr_array(domain.assemble_matrix(form).getValuesCSR()[::-1]) for form in forms)
    load = np.eye(1, domain.size)
    with ModulatedSolver(tissue, method) as solver:
        [[field]] = solver.waves(csr_array(load), np.array([omega]), float)
    assert field == pytest.approx(spsolve(K + 1j * omega * M, load[0]), rel=5e-3, abs=0)


def test_the_transpose_is_exact():
    with ModulatedModel(DISC.mesh(2.0), Optics(0.02, 1.0), *DISC.optodes, (80, 300)) as model:
        assert dot_test(model) < 1e-13
        z, b = (np.random.default_rng(0).normal(size=(n, 2)) @ [1, 1j] for n in model.shape[::-1])
        assert b @ model.forward(1, z) == pytest.approx(z @ model.transposed(1, b), rel=1e-12)


@pytest.mark.parametrize("frequency", [0, 1e8, (200, 100), (), np.nan])
def test_a_frequency_in_another_unit_or_order_is_refused(frequency):
    with pytest.raises(InputError, match="MHz"):
        ModulatedModel(DISC.mesh(2.0), Optics(0.02, 1.0), *DISC.optodes, frequency)
