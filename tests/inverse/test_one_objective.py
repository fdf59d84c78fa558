"""What the marginalised unknowns and the state of a solve must get right, on a disc."""

import dolfinx
import numpy as np
import pytest
from discs import OPTODES, Disc, disc_of, lesion, spot

from fdot_prior import (
    ForwardModel,
    InstrumentSettings,
    Optics,
    PriorSettings,
    SolverSettings,
    SpectralModel,
    fit_optics,
    quantify,
    reconstruct,
)
from fdot_prior.inverse.emission import Light

AMOUNT = 0.05 * np.pi * 5.5**2


@pytest.fixture(scope="module")
def disc():
    return Disc(1.0)


@pytest.fixture(scope="module")
def fine():
    return Disc(0.4)


@pytest.fixture(scope="module")
def g(fine):
    return fine.model.simulate(spot(fine.points), 0.02, 1)


@pytest.fixture(scope="module")
def image(disc, g):
    return reconstruct(disc.model, g)


@pytest.fixture(scope="module")
def labels(disc):
    function = dolfinx.fem.Function(disc.domain.cell_space)
    function.interpolate(lambda x: 1.0 * lesion(x.T))
    return function


@pytest.mark.parametrize("mua", [0.014, 0.017, 0.026])
def test_gains_do_not_absorb_another_mua_at_the_emission(disc, fine, mua):
    with ForwardModel(fine.domain, Optics(0.02, 1.0), *OPTODES, emission=Optics(mua, 1.0)) as lab:
        found = reconstruct(disc.model, lab.simulate(spot(fine.points), 0.01, 1))
    numbers = quantify(found, intervals=True)
    assert found.emission_factor == pytest.approx(mua / 0.02, rel=0.03)
    assert numbers["amount"] == pytest.approx(AMOUNT, rel=0.06)
    assert numbers["intervals"]["amount"][0] < AMOUNT < numbers["intervals"]["amount"][1]
    assert not found.instrument.gains


def test_the_derivative_in_the_emissions_mua_is_that_of_the_model(disc):
    light, f = Light.of(disc.model, 0), spot(disc.points)
    slopes = light.term(light.model.matvec(f), light.stepped.matvec(f)).shapes.toarray()[:, 0]
    above, below = (disc.model.with_emission_factor(np.exp(h)).matvec(f) for h in (1e-4, -1e-4))
    assert slopes == pytest.approx(np.log(above / below) / 2e-4, rel=0.025)


def test_the_model_of_a_fitted_mua_is_closed_with_the_given_one(fine):
    disc = Disc(1.5, operator="solves")
    with fine.model.with_emission_factor(0.7) as lab:
        found = reconstruct(disc.model, lab.simulate(spot(fine.points), 0.01, 1), refine=0)
    fitted = found.estimate.data.model
    assert fitted is not disc.model
    disc.model.close()
    with pytest.raises(ValueError, match="closed"):
        fitted.matvec(found.x)


def test_a_change_of_a_millionth_in_the_readings_moves_no_amount(disc, fine):
    smooth = 0.05 * np.exp(-((fine.points - (6, -4, 0)) ** 2).sum(axis=1) / 50)
    g = fine.model.simulate(smooth, 0.02, 1)
    changed = g * (1 + 1e-6 * np.random.default_rng(0).standard_normal(len(g)))
    one, other = (reconstruct(disc.model, own) for own in (g, changed))
    assert quantify(other)["amount"] == pytest.approx(quantify(one)["amount"], rel=1e-3)
    assert disc.domain.l2_norm(other.x - one.x) < 0.01 * disc.domain.l2_norm(one.x)


def test_a_labelled_tumour_is_listed_without_giving_the_labels_again(disc, g, labels):
    [tumour] = quantify(reconstruct(disc.model, g, labels=labels))["inclusions"]
    assert tumour["tissue"] == 1 and tumour["amount"] == pytest.approx(AMOUNT, rel=0.1)


def test_a_start_overrides_no_setting(disc, fine, labels):
    g = fine.model.simulate(0.005 + spot(fine.points), 0.02, 1)
    first = reconstruct(disc.model, g)
    held = reconstruct(disc.model, g, prior=PriorSettings(boundary="zero"), start=first)
    assert not held.x[disc.domain.on_boundary].any()
    assert 1 in reconstruct(disc.model, g, labels=labels, start=first).levels


def test_a_frame_that_follows_has_a_tau(disc, g, image):
    later = reconstruct(disc.model, 1.5 * g, start=image)
    assert "earlier frame" in later.reason and later.tau > 0


def test_a_blank_goes_with_a_dark_level(disc, fine, g):
    light, dark = fine.model.excitation, 1e-3 * fine.model.excitation.min()
    blank, data = ((ratio * light + dark) / (light + dark) for ratio in (0.002, g + 0.002))
    known = InstrumentSettings(dark=dark)
    found = reconstruct(disc.model, data, excitation=light + dark, blank=blank, instrument=known)
    assert quantify(found)["amount"] == pytest.approx(AMOUNT, rel=0.05)


def test_an_exact_sigma_does_as_well_as_a_stated_noise(disc, fine, g):
    sigma = 0.02 * fine.model.matvec(spot(fine.points))
    each, whole = reconstruct(disc.model, g, sigma=sigma), reconstruct(disc.model, g, 0.02)
    weights = each.estimate.noise.scaled_weights[~each.outlier]
    assert weights == pytest.approx(1 / sigma[~each.outlier])
    assert disc.true_error(each) < disc.true_error(whole) + 0.01


def test_the_reason_counts_the_steps_on_each_mesh(disc, g):
    found = reconstruct(disc.model, g, solver=SolverSettings(max_outer=3))
    assert found.reason.startswith(
        "Stopped at the limit max_outer after 3 steps; then on the refined"
    )
    assert len(found.history) <= 6


def test_only_what_was_kept_is_listed_as_fitted(image):
    assert (image.instrument.fitted, image.instrument.bleed_through) == ((), 0)


def test_a_cold_spot_is_not_listed_as_a_hot_one(disc, fine):
    found = reconstruct(disc.model, fine.model.simulate(0.02 * ~lesion(fine.points), 0.01, 1))
    assert found.x[disc_of((9, -5), 3)(disc.points)].mean() < 0.005 and found.x.min() >= 0
    assert quantify(found)["inclusions"] == []


def test_a_spectral_model_does_what_its_base_class_does(disc, fine):
    bands, f = {"near": None, "far": Optics(0.01, 1.0)}, spot(disc.points)
    wrong = SpectralModel(disc.model.at(Optics(0.03, 1.0)), bands, {"dye": [1.0, 0.5]})
    right = wrong.at(Optics(0.02, 1.0))
    assert right.forward(0, f)[: disc.model.shape[0]] == pytest.approx(disc.model.matvec(f))
    with fit_optics(wrong, fine.model.excitation) as fitted:
        assert fitted.mean_mua == pytest.approx(0.02, rel=0.03)
        assert fitted.model.bands[1].emitting.optics.mua == pytest.approx(0.01 * 2 / 3, rel=0.03)
