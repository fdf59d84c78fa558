"""The fDOT driver with its defaults, on a disc whose data comes from a finer mesh."""

import numpy as np
import pytest
from discs import Disc, disc_of, healthy, lesion, spot
from hypothesis import given, settings
from hypothesis import strategies as st

from fdot_prior import (
    EdgePrior,
    InputError,
    PriorSettings,
    SolverSettings,
    reconstruct,
)

CHOLESKY = SolverSettings(priorconditioner="cholesky")


@pytest.fixture(scope="module")
def disc():
    return Disc(0.9)


@pytest.fixture(scope="module")
def measure():
    fine = Disc(0.35)
    return lambda truth, noise: fine.model.simulate(truth(fine.points), noise, seed=1)


@pytest.mark.parametrize("noise", [0.01, 0.05])
def test_the_noise_level_is_estimated_and_need_not_be_given(disc, measure, noise):
    image = reconstruct(disc.model, measure(spot, noise))
    assert image.target_misfit is None
    assert image.misfit == pytest.approx(noise, rel=0.2)
    assert disc.error(image.x, spot) < 0.25


def test_a_stated_noise_level_is_met_without_being_overshot(disc, measure):
    image = reconstruct(disc.model, measure(spot, 0.02), 0.03)
    assert image.target_misfit == pytest.approx(0.03)
    assert 0.85 * 0.03 < image.misfit <= 0.03


def test_a_noise_level_out_of_reach_does_not_lead_to_overfitting(disc, measure):
    image = reconstruct(disc.model, measure(spot, 0.05), 0.005)
    assert image.misfit > 0.04
    assert disc.error(image.x, spot) < 0.25


def test_the_image_is_non_negative_and_the_misfit_is_its_own(disc, measure):
    g = measure(spot, 0.01)
    image = reconstruct(disc.model, g, sigma=np.full(len(g), 0.004 * g.max()))
    assert image.x.min() >= 0
    # With one sigma for all, the weights are uniform.
    misfit = np.linalg.norm(
        g - disc.model.matvec(image.x) - image.instrument.added
    ) / np.linalg.norm(g)
    assert image.misfit == pytest.approx(misfit, rel=1e-9)


def test_without_the_bound_the_image_goes_negative(disc, measure):
    prior = PriorSettings(penalty="tikhonov", nonnegative=False)
    x = reconstruct(disc.model, measure(spot, 0.01), prior=prior).x
    assert x.min() < -0.02 * x.max()


def test_sharpening_lowers_the_error_of_a_sharp_inclusion(disc, measure):
    g = measure(spot, 0.01)
    blunt = reconstruct(disc.model, g, prior=PriorSettings(sharpen=False))
    assert disc.error(reconstruct(disc.model, g).x, spot) < disc.error(blunt.x, spot)


def test_a_background_is_recovered_at_its_level(disc, measure):
    image = reconstruct(disc.model, measure(lambda x: 0.01 + spot(x), 0.01))
    assert np.median(image.x) == pytest.approx(0.01, rel=0.05)
    assert image.x[lesion(disc.points)].mean() == pytest.approx(0.06, rel=0.2)


@settings(max_examples=4)
@given(exponent=st.floats(-9, 6), noise=st.sampled_from([None, 0.02]))
def test_scaling_the_readings_scales_the_image(disc, measure, exponent, noise):
    g, scale = measure(spot, 0.02), 10**exponent
    plain, scaled = (reconstruct(disc.model, s * g, noise, solver=CHOLESKY) for s in (1, scale))
    assert scaled.x / scale == pytest.approx(plain.x, abs=1e-6 * plain.x.max())


def test_dead_and_saturated_channels_are_found_and_do_no_harm(disc, measure):
    g = measure(spot, 0.02)
    wrong = np.random.default_rng(0).choice(np.flatnonzero(g > 0.2 * g.max()), 10, replace=False)
    spoiled = g.copy()
    spoiled[wrong] *= np.resize([10, 0.1], 10)
    clean, robust = reconstruct(disc.model, g), reconstruct(disc.model, spoiled)
    naive = reconstruct(disc.model, spoiled, solver=SolverSettings(robust=False))
    assert not clean.outlier.any()
    assert set(np.flatnonzero(robust.outlier)) == set(wrong)
    assert disc.error(robust.x, spot) < disc.error(clean.x, spot) + 0.03 < disc.error(naive.x, spot)


def test_a_small_shallow_inclusion_is_not_taken_for_bad_channels(disc, measure):
    speck = disc_of((-22, 0), 1.8)
    image = reconstruct(disc.model, measure(lambda x: spot(x) + 0.05 * speck(x), 0.01))
    near = disc_of((-22, 0), 5)(disc.points)
    assert not image.outlier.any()
    assert disc.domain.node_volumes @ (image.x * near) == pytest.approx(0.05 * np.pi * 1.8**2, 0.3)


def test_missing_readings_are_left_out(disc, measure):
    g = measure(spot, 0.01)
    g[::3] = np.nan
    assert disc.error(reconstruct(disc.model, g).x, spot) < 0.25


def test_a_true_label_helps_and_a_wrong_one_invents_nothing(disc, measure):
    g = measure(spot, 0.03)
    plain = reconstruct(disc.model, g)
    guided = reconstruct(disc.model, g, edge_weight=disc.labelled(lesion, healthy))
    misled = reconstruct(disc.model, g, edge_weight=disc.labelled(healthy))
    assert disc.error(guided.x, spot) < 0.6 * disc.error(plain.x, spot)
    assert disc.error(misled.x, spot) < disc.error(plain.x, spot) + 0.05
    for image in (guided, misled):
        assert image.x[healthy(disc.points)].max() < 0.02 * 0.05


def test_a_border_that_cuts_the_lesion_does_not_spoil_it(disc, measure):
    g, cutting = measure(spot, 0.03), disc.labelled(lambda x: x[:, 0] > 7)
    plain, guided = (reconstruct(disc.model, g, edge_weight=weight) for weight in (None, cutting))
    assert disc.true_error(guided) < disc.true_error(plain) + 0.03


@pytest.mark.parametrize("penalty", ["perona-malik", "perona-malik-exp", "tikhonov"])
def test_every_penalty_beats_plain_lsqr_with_its_defaults(disc, measure, penalty):
    g = measure(spot, 0.01)
    plain = reconstruct(disc.model, g, 0.01, solver=SolverSettings(priorconditioner="none"))
    image = reconstruct(disc.model, g, 0.01, prior=PriorSettings(penalty=penalty))
    assert len(plain.history) == 1
    assert 0 <= image.x.min() < image.x.max() < 2 * 0.05 and image.misfit < 0.017
    assert disc.error(image.x, spot) < disc.error(plain.x, spot)


def test_the_papers_method_keeps_to_its_cap_and_its_bound(disc, measure):
    g = measure(spot, 0.02)
    image = reconstruct(disc.model, g, 0.02, solver=SolverSettings(method="paper"))
    assert max(image.inner_iterations) <= 20
    assert np.linalg.norm(g - image.predicted) <= 1.1 * 0.02 * np.linalg.norm(g)
    plain = reconstruct(disc.model, g, 0.02, solver=SolverSettings(priorconditioner="none"))
    assert disc.error(image.x, spot) < disc.error(plain.x, spot)


def test_sensitivity_is_low_far_from_the_optodes(measure):
    one_side = [(s, d) for s in range(8) for d in range(8)]
    disc = Disc(1.5, pairs=one_side)
    image = reconstruct(disc.model, disc.model.simulate(spot(disc.points), 0.02), 0.02)
    assert image.sensitivity[disc_of((12, 12), 3)(disc.points)].min() > 0.3
    assert image.sensitivity[disc_of((-15, -15), 3)(disc.points)].max() < 0.05
    with pytest.raises(InputError, match="64 readings are too few"):
        reconstruct(disc.model, image.predicted)


def test_no_fluorescence_gives_the_zero_image(disc):
    image = reconstruct(disc.model, np.zeros(disc.model.shape[0]))
    assert not image.x.any() and image.misfit == 0


def test_an_interrupt_keeps_the_last_outer_iterate(disc, measure):
    steps = []

    def interrupt(_):
        if len(steps) == 2:
            raise KeyboardInterrupt

    image = reconstruct(
        disc.model, measure(spot, 0.01), callback=steps.append, inner_callback=interrupt
    )
    assert image.interrupted
    assert np.array_equal(image.x, steps[1].x.clip(min=0))


@pytest.mark.parametrize(
    ("prior", "solver", "cause"),
    [
        ({"nonnegative": True}, {"priorconditioner": "none"}, "prior.nonnegative needs"),
        ({"sharpen": True, "penalty": "tikhonov"}, {}, "prior.sharpen"),
        ({"anatomy": True}, {}, "edge_weight"),
        ({}, {"method": "paper"}, "data.noise"),
        ({}, {"priorconditioner": "none", "robust": True}, "solver.robust needs"),
        ({}, {"operator": "solves"}, 'pass operator="solves" to ForwardModel'),
        ({}, {"fields": "iterative"}, "solver.fields"),
        ({}, {"precision": "single"}, "solver.precision"),
    ],
)
def test_settings_that_cannot_be_honoured_are_refused(disc, prior, solver, cause):
    options = {"prior": PriorSettings(**prior), "solver": SolverSettings(**solver)}
    with pytest.raises(InputError, match=cause):
        reconstruct(disc.model, np.ones(disc.model.shape[0]), **options)


@pytest.mark.parametrize("value", [-1.0, np.nan])
def test_an_edge_weight_that_is_no_weight_is_refused(disc, value):
    weight = disc.labelled(lesion)
    weight.x.array[7] = value
    with pytest.raises(InputError, match="edge weight must be finite and not negative"):
        reconstruct(disc.model, np.ones(disc.model.shape[0]), edge_weight=weight)


def test_masked_readings_are_missing_ones(disc, measure):
    g, hidden = measure(spot, 0.01), np.arange(disc.model.shape[0]) % 3 == 0
    masked = np.ma.array(np.where(hidden, 1e3, g), mask=hidden)
    images = [reconstruct(disc.model, x, refine=0) for x in (masked, np.where(hidden, np.nan, g))]
    assert images[0].x == pytest.approx(images[1].x, abs=1e-9)


def test_an_edge_prior_needs_a_priorconditioner(disc):
    with pytest.raises(InputError, match="priorconditioned=False"):
        EdgePrior(disc.domain.mesh, priorconditioner="none")
