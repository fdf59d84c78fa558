"""The default solves the problem that it states, whatever the mesh."""

from traceback import walk_stack

from mpi4py import MPI

import numpy as np
import pytest
from discs import Disc, spot
from fdot_prior.forms import penalty as forms
from scipy.optimize import nnls

from fdot_prior import (
    ForwardModel,
    InputError,
    InstrumentSettings,
    Optics,
    Optodes,
    PriorSettings,
    Rules,
    SolverSettings,
    lagged_diffusivity,
    mlsqr,
    reconstruct,
)
from fdot_prior.inverse import defaults
from fdot_prior.mesh.domain import Domain
from fdot_prior.mesh.shapes import mesh_solid
from fdot_prior.solver.rules import SmallStep

AS_GIVEN = InstrumentSettings(bleed_through=0.0, gains="none")


@pytest.fixture(scope="module")
def g():
    fine = Disc(0.33)
    return fine.model.simulate(spot(fine.points), 0.02, seed=1)


@pytest.fixture(scope="module")
def discs():
    return [Disc(size) for size in (2.0, 1.0, 0.5, 0.25)]


@pytest.mark.parametrize(
    "name", ["gamg", "cholesky", pytest.param("boomeramg", marks=pytest.mark.boomeramg)]
)
def test_three_halvings_raise_neither_the_error_nor_the_iterations(discs, g, name):
    solver = SolverSettings(priorconditioner=name)
    images = [reconstruct(disc.model, g, solver=solver) for disc in discs]
    errors = np.array([disc.true_error(image) for disc, image in zip(discs, images, strict=True)])
    iterations = [sum(image.inner_iterations) for image in images]
    assert errors.max() < 0.25
    assert (errors - np.minimum.accumulate(errors)).max() <= 0.03
    assert max(iterations) <= 1.5 * iterations[0]


def test_refining_the_edges_of_a_coarse_mesh_lowers_the_true_error(discs, g):
    disc = discs[0]
    plain, refined = (reconstruct(disc.model, g, refine=refine) for refine in (0, "auto"))
    assert plain.refined is None and len(refined.x) == len(plain.x)
    assert len(refined.refined.x) < 4 * len(plain.x)
    assert disc.true_error(refined) < disc.true_error(plain) - 0.02
    assert refined.predicted == pytest.approx(disc.model.matvec(refined.x))
    assert refined.misfit < 1.05 * plain.misfit


def test_a_default_run_goes_through_the_public_solvers(discs, g):
    stacks = set()

    def note_callers(_):
        stacks.add(frozenset(frame.f_code for frame, _ in walk_stack(None)))

    image = reconstruct(discs[0].model, g, inner_callback=note_callers)
    assert stacks and all({mlsqr.__code__, lagged_diffusivity.__code__} <= own for own in stacks)
    assert image.reason.startswith("Converged") and image.verdict == "good"


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_a_solve_that_is_cut_short_is_doubted(discs, g, method):
    image = reconstruct(discs[0].model, g, 0.02, solver=SolverSettings(method=method, max_outer=1))
    assert image.verdict != "good" and "not-converged" in [f.code for f in image.findings]


def test_the_papers_method_with_a_bound_says_that_it_is_not_the_papers(discs, g):
    settings = {"prior": PriorSettings(nonnegative=True), "solver": SolverSettings(method="paper")}
    image = reconstruct(discs[0].model, g, 0.02, **settings)
    assert image.x.min() >= 0 and "not-the-paper" in [f.code for f in image.findings]
    assert discs[0].true_error(image) < 0.5


def test_the_error_of_a_coarse_mesh_does_not_break_a_background_into_spots():
    def model(size):
        mesh = mesh_solid(lambda occ: occ.addCylinder(0, 0, -8, 0, 0, 16, 12), size)
        angles = np.arange(24) * np.pi / 12
        ring = [[(12 * np.cos(a), 12 * np.sin(a), z) for z in (-4, 4)] for a in angles]
        ends = (Optodes(np.vstack(ring[first::2]), 1.0) for first in (0, 1))
        domain = Domain.distribute(MPI.COMM_SELF, mesh)
        return ForwardModel(domain, Optics(0.03, 1.0), *ends)

    def phantom(points):
        return 0.005 + 0.03 * (np.linalg.norm(points - (4, 2, 0), axis=1) < 4)

    fine, coarse = model(0.9), model(2.0)
    image = reconstruct(coarse, fine.simulate(phantom(fine.points), 0.01, seed=1))
    truth, domain = phantom(coarse.points), coarse.domain
    assert domain.l2_norm(image.x - truth) < 0.4 * domain.l2_norm(truth)
    assert np.median(image.x) == pytest.approx(0.005, rel=0.15)


@pytest.fixture(scope="module")
def in_reflection():
    """A sphere under the lit face of a block that glows."""

    def model(size):
        mesh = mesh_solid(lambda occ: occ.addBox(-15, -15, -12, 30, 30, 12), size)
        grid = np.array([(x, y, 0) for x in range(-10, 10, 4) for y in range(-10, 10, 4)])
        ends = Optodes(grid, 1.0), Optodes(np.add(grid, (2, 2, 0)), 1.0)
        return ForwardModel(Domain.distribute(MPI.COMM_SELF, mesh), Optics(0.03, 1.0), *ends)

    def phantom(points):
        return 0.008 + 0.04 * (np.linalg.norm(points - (2, -1, -5), axis=1) < 3.5)

    fine, coarse = model(0.8), model(1.3)
    emission = fine.matvec(phantom(fine.points)) * fine.excitation

    def image_and_error(dark, relative=0.02):
        noise = np.random.default_rng(2).standard_normal(len(emission))
        measured = emission + np.hypot(relative * emission, dark * emission.max()) * noise
        image = reconstruct(coarse, measured / fine.excitation, excitation=fine.excitation)
        truth = phantom(coarse.points)
        return image, coarse.domain.l2_norm(image.x - truth) / coarse.domain.l2_norm(truth)

    return image_and_error


@pytest.mark.parametrize(("dark", "relative"), [(0.02, 0.02), (0.0, 0.15)])
def test_noise_does_not_break_a_background_into_spots(in_reflection, dark, relative):
    image, error = in_reflection(dark, relative)
    assert error < 0.6 and np.median(image.x) == pytest.approx(0.008, rel=0.15)


def test_an_image_from_readings_that_are_mostly_dark_noise_is_doubted(in_reflection):
    image, _ = in_reflection(0.04)
    assert image.verdict == "doubtful" and "weak-signal" in [f.code for f in image.findings]


@pytest.mark.parametrize("refine", [-1, 5, "yes", 1.5])
def test_a_count_of_refinements_that_is_none_is_refused(discs, g, refine):
    with pytest.raises(InputError, match="refine must be"):
        reconstruct(discs[0].model, g, refine=refine)


def test_a_given_tau_gives_scipys_non_negative_minimiser(discs, g, monkeypatch):
    monkeypatch.setattr(defaults, "rules", lambda *_: Rules(stop=SmallStep(1e-4)))
    disc, tau = discs[0], 3e4
    prior = PriorSettings(penalty="tikhonov")
    solver = SolverSettings(tau=tau, robust=False, max_outer=60)
    image = reconstruct(disc.model, g, prior=prior, solver=solver, instrument=AS_GIVEN)
    domain, term = disc.domain, image.term
    A = np.array([term.A.matvec(column) for column in np.eye(domain.size)]).T
    M = domain.assemble_matrix(forms.weighted_laplacian(1.0, domain.trial, domain.test))[:, :]
    L = np.linalg.cholesky(tau * M + 1e-6 * np.eye(domain.size)).T
    # R is that of the yield less its baseline.
    g = term.g + A @ (image.baseline - image.fit.baseline)
    expected = nnls(np.vstack([A, L]), np.append(g, L @ image.baseline))[0]
    assert (expected == 0).mean() > 0.3
    assert np.linalg.norm(image.x - expected) < 0.01 * np.linalg.norm(expected)


@pytest.mark.parametrize("stated", [0.001, 0.05])
def test_readings_that_only_a_negative_yield_could_fit_are_fitted_as_well_as_can_be(discs, stated):
    disc = discs[0]
    dip = 0.012 * (np.linalg.norm(disc.points[:, :2] - (-8, 8), axis=1) < 6)
    g = disc.model.matvec(spot(disc.points) - dip)
    steps, sigma = [], np.full(len(g), stated * g.std())
    image = reconstruct(
        disc.model,
        g,
        sigma=sigma,
        instrument=AS_GIVEN,
        callback=steps.append,
        solver=SolverSettings(robust=False),
    )
    A = np.array([disc.model.matvec(column) for column in np.eye(len(image.x))]).T
    least = nnls(A, g, maxiter=100_000)[1] / np.linalg.norm(g)
    assert least > 0.1 and min(step.x.min() for step in steps) >= 0
    assert least <= image.misfit < 1.2 * least
