"""Bands and bioluminescence as operators, against closed forms and single models."""

from mpi4py import MPI

import numpy as np
import pytest

from fdot_prior import (
    BioluminescenceModel,
    ForwardModel,
    InputError,
    ModulatedModel,
    Optics,
    Optodes,
    SpectralModel,
    dot_test,
    make_mesh,
)

RADIUS = 8.0
SPECTRA = {"probe": [1.0, 0.3, 0.1], "tissue": [0.5, 1.0, 0.8]}


def ring(offset):
    angles = 2 * np.pi * (np.arange(6) + offset) / 6
    return Optodes(RADIUS * np.column_stack([np.cos(angles), np.sin(angles)]), width=1.0)


@pytest.fixture(scope="module")
def disc():
    return make_mesh(MPI.COMM_SELF, shape="disc", radius=RADIUS, size=0.7)[0]


@pytest.mark.parametrize("operator", ["reciprocity", "solves"])
def test_a_glowing_sphere_has_the_exitance_of_the_closed_form(operator):
    mesh, _ = make_mesh(MPI.COMM_SELF, shape="sphere", radius=RADIUS, size=1.0)
    mua, zeta, density = 0.03, 2.5, 1e6
    kappa = 1 / (3 * (mua + 1.0))
    k = np.sqrt(mua / kappa)
    # U = q / mua + c sinh(kr) / r, with the Robin condition at the surface.
    shape = np.sinh(k * RADIUS) / RADIUS
    slope = k * np.cosh(k * RADIUS) / RADIUS - shape / RADIUS
    exitance = density / mua * (1 - shape / (shape + 2 * zeta * kappa * slope)) / (2 * zeta)

    detectors = Optodes(RADIUS * np.vstack([np.eye(3), -np.eye(3)]), width=1.5)
    optics = Optics(mua, 1.0, zeta=zeta)
    with BioluminescenceModel(mesh, optics, detectors, operator=operator) as model:
        assert model @ np.full(model.shape[1], density) == pytest.approx(exitance, rel=0.015)
        assert dot_test(model) < 1e-10


def test_the_slope_in_mua_is_that_of_a_finite_difference(disc):
    with BioluminescenceModel(disc, Optics(0.02, 2.0), ring(0)) as model:
        h = np.exp(-((model.points - (2, 1, 0)) ** 2).sum(axis=1))
        with model.with_emission_factor(1.001) as darker:
            difference = (darker @ h - model @ h) / np.log(1.001)
        # The slope leaves out what mua does to kappa: 1 % here.
        assert model.absorption_slope(h) == pytest.approx(difference, rel=0.03)


@pytest.mark.parametrize("operator", ["reciprocity", "solves"])
def test_bands_are_single_models_times_the_spectra(disc, operator):
    lit, bands = Optics(0.02, 1.0), {"a": None, "b": Optics(0.01, 0.9), "c": None}
    with (
        ForwardModel(disc, lit, ring(0), ring(0.5), operator=operator) as plain,
        ForwardModel(disc, lit, ring(0), ring(0.5), emission=bands["b"]) as far,
    ):
        probe, tissue = np.random.default_rng(0).uniform(size=(2, plain.shape[1]))
        with SpectralModel(plain, bands, SPECTRA) as model:
            expected = [
                single @ (p * probe + t * tissue)
                for single, p, t in zip((plain, far, plain), *SPECTRA.values(), strict=True)
            ]
            assert np.allclose(model.simulate({"probe": probe, "tissue": tissue}), expected)
            assert np.allclose(model @ probe + model.of_dye("tissue") @ tissue, np.ravel(expected))
            assert dot_test(model) < 1e-10 and dot_test(model.of_dye(1)) < 1e-10
            with model.with_emission_factor(np.array([1, 2, 1])) as darker:
                ratios = ((darker @ probe) / (model @ probe)).reshape(3, -1)
            assert np.allclose(ratios[[0, 2]], 1) and (ratios[1] < 1).all()
        assert (plain @ probe > 0).all(), "the given model stays open"


@pytest.mark.parametrize(
    ("spectra", "words"),
    [
        ({"a": [1, 0], "b": [0, 1], "c": [1, 1]}, "3 dyes cannot be told apart in 2 bands"),
        ({"a": [1, 0, 0]}, "one number for each of the 2 bands"),
        ({"a": [0, 0]}, "not all zero"),
        ({"a": [1, -1]}, "none negative"),
        ({}, "give a dye"),
    ],
)
def test_wrong_spectra_are_refused(disc, spectra, words):
    with (
        ForwardModel(disc, Optics(0.02, 1.0), ring(0), ring(0.5)) as model,
        pytest.raises(InputError, match=words),
    ):
        SpectralModel(model, {"near": None, "far": None}, spectra)


def test_modulated_light_has_no_bands(disc):
    with (
        ModulatedModel(disc, Optics(0.02, 1.0), ring(0), ring(0.5), 100) as model,
        pytest.raises(InputError, match="continuous light"),
    ):
        SpectralModel(model, {"near": None}, {"probe": [1]})
