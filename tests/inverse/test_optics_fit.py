"""mua from the excitation, against the optics that made the light."""

from mpi4py import MPI  # noqa: F401

import numpy as np
import pytest
import ufl
from bench import BENCHES, DISC, MUA, ball, codes
from dolfinx import fem
from fdot_prior.forms.diffusion import absorption_derivative, fitted_absorption

from fdot_prior import ForwardModel, InputError, Optics, Optodes, fit_optics, reconstruct

both = pytest.mark.parametrize("bench", BENCHES.values(), ids=BENCHES)


def on_cells(domain, values):
    function = fem.Function(domain.cell_space)
    function.interpolate(lambda x: values(x.T))
    return function


def test_the_declared_derivative_is_the_one_that_ufl_finds():
    domain = DISC.mesh(2.0)
    factor, change = (domain.function(1 + domain.points[:, k] ** 2 / 400) for k in range(2))
    mua, U, v = on_cells(domain, lambda x: 0.02 + x[:, 0] / 2000), domain.trial, domain.test
    forms = (
        absorption_derivative(change, mua, U, v),
        ufl.derivative(fitted_absorption(factor, mua, U, v), factor, change),
    )
    ours, theirs = (domain.assemble_matrix(form).getDiagonal().array.copy() for form in forms)
    assert ours == pytest.approx(theirs, rel=1e-12)


@pytest.mark.parametrize("operator", ["reciprocity", "solves"])
def test_the_operator_passes_the_taylor_test_as_the_jacobian_in_mua(operator):
    domain, rng = DISC.mesh(2.0), np.random.default_rng(0)
    mua, factor = (
        on_cells(domain, lambda x: 0.02 + x[:, 0] / 2000),
        rng.uniform(0.5, 2, domain.size),
    )
    model = ForwardModel(
        domain,
        Optics(mua, 1.0, mua_factor=domain.function(factor)),
        *DISC.optodes,
        operator=operator,
    )
    direction, steps = rng.uniform(0, 1, domain.size), 0.1 / 2 ** np.arange(4)
    slope = -model.matvec(model.tissue.nodal_mua * direction)

    def remainder(step):
        moved = model.at(Optics(mua, 1.0, mua_factor=domain.function(factor + step * direction)))
        return np.linalg.norm(np.log(moved.excitation / model.excitation) - step * slope)

    rate = np.polyfit(np.log(steps), np.log([remainder(step) for step in steps]), 1)[0]
    assert rate == pytest.approx(2, abs=0.05)


@both
def test_right_optics_are_left_alone(bench):
    fit = fit_optics(bench.model(), bench.light()[0].ravel())
    assert (fit.method, fit.steps) == ("none", 0) and fit.model is bench.model()


@both
@pytest.mark.parametrize("factor", [0.2, 0.5, 0.85, 2])
def test_the_bulk_is_found_from_a_wrong_start(bench, factor):
    fit = fit_optics(bench.model(factor * MUA), bench.light()[0].ravel())
    assert fit.method == "bulk"
    assert fit.mean_mua == pytest.approx(MUA, rel=0.04)


@pytest.mark.parametrize("fit", ["regions", "auto"])
def test_each_tissue_is_found(fit):
    labels = on_cells(DISC.mesh(1.0), lambda x: 3.0 + 4 * ball(x, *DISC.organ))
    found = fit_optics(
        DISC.model(0.012), DISC.light(model=DISC.with_organ)[0].ravel(), fit, labels=labels
    )
    assert found.tissues == pytest.approx({3: MUA, 7: 3 * MUA}, rel=0.08)
    assert found.after < 0.03


@pytest.mark.parametrize(
    "priorconditioner", ["gamg", pytest.param("boomeramg", marks=pytest.mark.boomeramg)]
)
@both
def test_a_map_finds_an_unknown_organ_and_mends_the_image(bench, priorconditioner):
    excitation, emission = (light.ravel() for light in bench.light(model=bench.with_organ))
    stated = bench.model(0.012)
    fit = fit_optics(stated, excitation, priorconditioner=priorconditioner)
    inside = ball(stated.points, *bench.organ)
    assert fit.method == "map" and fit.after < 0.03 < 0.2 < fit.before
    assert fit.mua[inside].mean() == pytest.approx(3 * MUA, rel=0.25)
    assert np.median(fit.mua[~inside]) == pytest.approx(MUA, rel=0.2)

    before, after = (
        reconstruct(m, emission / excitation, excitation=excitation) for m in (stated, fit.model)
    )
    assert before.verdict != "good" and "excitation-mismatch" in codes(before)
    assert (after.verdict, codes(after)) == ("good", ["optics-fitted"])
    assert bench.error(after) < min(0.45, bench.error(before))


def test_the_emission_follows_in_proportion():
    domain, h = DISC.mesh(1.0), DISC.truth(DISC.mesh(1.0).points)
    stated, true = (
        ForwardModel(domain, Optics(mua, 1.0), *DISC.optodes, emission=Optics(mua / 2, 0.9))
        for mua in (MUA / 2, MUA)
    )
    fitted = fit_optics(stated, DISC.fine.excitation).model
    assert fitted.matvec(h) == pytest.approx(true.matvec(h), rel=0.03)


def test_few_readings_get_no_map():
    few = np.arange(400).reshape(20, 20)[::3, ::3].ravel()
    model = ForwardModel(
        DISC.mesh(1.0), Optics(0.008, 1.0), *DISC.optodes, pairs=DISC.model().pairs[few]
    )
    assert fit_optics(model, DISC.light(model=DISC.with_organ)[0].ravel()[few]).method == "bulk"


def test_what_cannot_be_fitted_is_refused():
    one_source = ForwardModel(DISC.mesh(1.0), Optics(MUA, 1.0), Optodes([(18, 0)]), DISC.optodes[1])
    assert fit_optics(one_source, one_source.excitation).method == "none"
    with pytest.raises(InputError, match="so few readings"):
        fit_optics(one_source, one_source.excitation, "bulk")
    with pytest.raises(InputError, match="tissue labels"):
        fit_optics(DISC.model(), DISC.light()[0].ravel(), "regions")
    with pytest.raises(InputError, match="must be one of"):
        fit_optics(DISC.model(), DISC.light()[0].ravel(), "all")
