"""R(f), M_f and its factor, against the paper's formulas written out in NumPy."""

import numpy as np
import pytest
from fdot_prior.forms.penalty import weighted_laplacian
from hypothesis import given
from hypothesis import strategies as st
from least_squares import blurred_steps, distance
from scipy.optimize import minimize
from simplices import Elements, block, dense, function

from fdot_prior import EdgePrior, InputError, dot_test, lagged_diffusivity

# r(t), from (1.3) to (1.5), and r'(t) / t.
FORMULAS = {
    "tikhonov": (lambda t, T: t**2 / 2, lambda t, T: t**0),
    "tv": (np.hypot, lambda t, T: 1 / np.hypot(t, T)),
    "perona-malik": (
        lambda t, T: T**2 / 2 * np.log1p((t / T) ** 2),
        lambda t, T: 1 / (1 + (t / T) ** 2),
    ),
    "perona-malik-exp": (
        lambda t, T: -(T**2) / 2 * np.expm1(-((t / T) ** 2)),
        lambda t, T: np.exp(-((t / T) ** 2)),
    ),
}
T = 1.5
BLOCKS = {1: ((12,), (2.0,)), 2: ((5, 4), (2.0, 1.0)), 3: ((3, 4, 3), (2.0, 1.0, 1.0))}
each_penalty = pytest.mark.parametrize("penalty", FORMULAS)


@pytest.fixture(params=BLOCKS, ids="{}D".format)
def domain(request):
    """Of volume 2."""
    return block(*BLOCKS[request.param])


def rough(domain, seed=0):
    """An image with slopes on both sides of T."""
    return 0.3 * np.random.default_rng(seed).standard_normal(domain.size)


def cell_weight(domain):
    return function(domain, lambda x: 0.1 + x[0], cellwise=True)


@each_penalty
def test_the_penalty_of_a_ramp_is_r_times_the_volume(domain, penalty):
    gradient = np.array([2.0, -1.0, 0.5])[: domain.dim]
    prior = EdgePrior(domain.mesh, penalty, T)
    r = FORMULAS[penalty][0](np.linalg.norm(gradient), T)
    assert prior.value(7 + prior.points[:, : domain.dim] @ gradient) == pytest.approx(2 * r, 1e-12)


def test_the_total_variation_of_a_cone_is_half_its_perimeter_times_its_height():
    domain = block((60, 60))
    cone = 3 * np.maximum(1 - np.linalg.norm(domain.points[:, :2] - 0.5, axis=1) / 0.4, 0)
    assert EdgePrior(domain, "tv", 1e-9).value(cone) == pytest.approx(np.pi * 0.4 * 3, rel=0.01)


@each_penalty
def test_m_f_times_f_is_the_derivative_of_the_penalty(domain, penalty):
    prior = EdgePrior(domain, penalty, T, weight=cell_weight(domain))
    f, h = rough(domain), rough(domain, seed=1)
    derivative = h @ dense(prior.matrix(f)) @ f
    steps = np.logspace(-3, -5, 3)
    remainders = [prior.value(f + step * h) - prior.value(f) - step * derivative for step in steps]
    assert np.polyfit(np.log(steps), np.log(np.abs(remainders)), 1)[0] == pytest.approx(2, abs=0.02)


@each_penalty
def test_the_matrix_and_its_factor_are_those_of_the_diffusivity(domain, penalty):
    prior, elements = EdgePrior(domain, penalty, T, weight=cell_weight(domain)), Elements(domain)
    # A second image shows that nothing lingers from the first; a flat one, that 0 / 0 is avoided.
    for f in (rough(domain), np.zeros(domain.size)):
        c = (0.1 + elements.centres[:, 0]) * FORMULAS[penalty][1](elements.slopes(f), T)
        assert distance(dense(prior.matrix(f)), elements.stiffness(c)) < 1e-12
        L = prior.factor(f)
        columns = np.array([L.matvec(unit) for unit in np.eye(domain.size)])
        assert distance(columns @ columns.T, elements.stiffness(c)) < 1e-12
        assert dot_test(L) < 1e-14


def test_reweighting_equals_assembling_the_form_with_dolfinx(domain):
    c = function(domain, lambda x: 10 ** (5 * np.sin(40 * x.sum(axis=0)) ** 2), cellwise=True)
    reweighted = EdgePrior(domain, "tikhonov", weight=c).matrix(rough(domain))
    assembled = domain.assemble_matrix(weighted_laplacian(c, domain.trial, domain.test))
    assert distance(dense(reweighted), dense(assembled)) < 1e-13


@given(st.sampled_from(list(FORMULAS)), st.integers(0, 99), st.floats(-12, 12))
def test_without_a_threshold_the_penalty_is_homogeneous(penalty, seed, decades):
    domain, scale = block(*BLOCKS[2]), 10**decades
    prior, f = EdgePrior(domain, penalty), rough(domain, seed)
    power = 1 if penalty == "tv" else 2
    assert prior.value(-scale * f) / scale**power == pytest.approx(prior.value(f), rel=1e-10)


@pytest.mark.parametrize("boundary", ["free", "zero"])
@pytest.mark.parametrize("penalty", ["tikhonov", "tv", "perona-malik"])
def test_algorithm_3_reaches_the_minimiser_that_scipy_finds(penalty, boundary):
    problem = Objective(penalty, boundary)
    assert distance(problem.lagged_diffusivity().x, problem.minimiser()) < 1e-5


@pytest.mark.parametrize("penalty", ["tikhonov", "tv", "perona-malik"])
def test_so_does_the_unpriorconditioned_method(penalty, monkeypatch):
    # The paper's tolerance for this method leaves the inner iterations far from converged.
    monkeypatch.setattr("fdot_prior.solver.lagged.REFERENCE_ATOL", 1e-12)
    problem = Objective(penalty, "free")
    assert distance(problem.lagged_diffusivity(False).x, problem.minimiser()) < 1e-5


def test_the_unpriorconditioned_method_refuses_a_zero_boundary():
    with pytest.raises(InputError, match="needs the priorconditioned method"):
        Objective("tv", "zero").lagged_diffusivity(False)


class Objective:
    """(1.6) for a deconvolution on an uneven grid."""

    tau, threshold = 0.02, 4.0

    def __init__(self, penalty, boundary):
        domain = block((16,))
        self.x, self.r = domain.points[:, 0], FORMULAS[penalty][0]
        self.A, self.g, _, _ = blurred_steps(self.x)
        self.free = (np.abs(self.x - 0.5) < 0.499) | (boundary == "free")
        self.prior = EdgePrior(
            domain, penalty, self.threshold, priorconditioner="cholesky", boundary=boundary
        )

    def __call__(self, unknowns):
        f, order = self.free * unknowns, self.x.argsort()
        widths = np.diff(self.x[order])
        R = widths @ self.r(np.diff(f[order]) / widths, self.threshold)
        return np.sum((self.g - self.A @ f) ** 2) / 2 + self.tau * R

    def minimiser(self):
        return self.free * minimize(self, 0 * self.x, jac="3-point", options={"gtol": 1e-9}).x

    def lagged_diffusivity(self, priorconditioned=True):
        limits = {"max_inner": 200, "max_outer": 40, "min_decrease": None}
        return lagged_diffusivity(
            self.A, self.g, self.prior, tau=self.tau, priorconditioned=priorconditioned, **limits
        )


@pytest.mark.parametrize(
    "bad",
    [{"penalty": "TV2"}, {"threshold": 0}, {"boundary": "open"}, {"priorconditioner": "ilu"}],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(InputError, match=f"{next(iter(bad))} must be"):
        EdgePrior(block(*BLOCKS[1]), **bad)
