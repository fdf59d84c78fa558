"""Algorithm 3 with the default's rules, on a user's operator and a plain pixel grid."""

from dataclasses import replace

from mpi4py import MPI  # noqa: F401  (must load before PETSc)

import numpy as np
import pytest
from least_squares import blurred_steps, distance
from petsc4py import PETSc
from scipy.optimize import minimize
from scipy.sparse import csr_array

from fdot_prior import EdgePrior, InputError, Rules, dot_test, lagged_diffusivity, mlsqr
from fdot_prior.prior.edge_prior import CONTRAST_KNEE, CONTRAST_WIDTH
from fdot_prior.solver.rules import OuterReason, SmallStep

SIZE = 100
A, G, IMAGE, NOISE = blurred_steps(np.linspace(0, 1, SIZE))
# On a dark ground.
G, IMAGE = G - A @ np.minimum(IMAGE, 0.5), IMAGE - np.minimum(IMAGE, 0.5)
VOLUMES = np.r_[0.5, np.ones(SIZE - 2), 0.5]
TO_THE_END = Rules(stop=SmallStep(1e-6))


def prior(**options):
    return EdgePrior((SIZE,), "tv", priorconditioner="cholesky", **options)


@pytest.mark.parametrize("sharpen", [False, True])
def test_at_a_fixed_tau_no_nearby_image_has_a_lower_functional(sharpen):
    tau, T = 0.3, 0.002
    own = prior(threshold=T, sharpen=sharpen)
    x = lagged_diffusivity(A, G, own, tau=tau, max_outer=300, rules=TO_THE_END).x
    Z, width = CONTRAST_KNEE * x.max(), CONTRAST_WIDTH * (SIZE - 1) / 50

    def functional(f):
        edges, residual = np.hypot(np.diff(f), T), A @ f - G
        flux = np.r_[0, np.diff(f) / edges, 0]
        R = edges.sum() + sharpen * VOLUMES @ (Z / width * np.log1p(f / Z))
        slope = -np.diff(flux) + sharpen * VOLUMES / width / (1 + f / Z)
        return residual @ residual / 2 + tau * R, A.T @ residual + tau * slope

    options = {"ftol": 1e-15, "gtol": 1e-10, "maxfun": 10**5, "maxiter": 10**5}
    best = minimize(functional, x, jac=True, bounds=[(0, None)] * SIZE, options=options)
    assert x.min() >= 0 and ((x == 0).mean() > 0.1 or not sharpen)
    assert functional(x)[0] <= (1 + 1e-4) * best.fun and distance(x, best.x) < 0.01


def test_with_a_noise_level_it_is_non_negative_and_sharper_than_the_papers_rules():
    paper = lagged_diffusivity(A, G, prior(), noise_norm=NOISE, eta=1.0)
    result = lagged_diffusivity(A, G, prior(), noise_norm=NOISE, eta=1.0, rules=Rules())
    assert result.converged and result.x.min() >= 0 > paper.x.min()
    assert result.history[-1].misfit == pytest.approx(NOISE, rel=0.03)
    assert distance(result.x, IMAGE) < distance(mlsqr(A, G, noise_norm=NOISE).x, IMAGE) / 2


def test_each_rule_can_be_replaced():
    halved = Rules(
        lower=-0.01, revise=lambda term, _: replace(term, tau=term.tau / 2), stop=lambda _: None
    )
    result = lagged_diffusivity(A, G - 0.2, prior(), tau=8.0, max_outer=4, rules=halved)
    assert [step.tau for step in result.history[1:]] == [4, 2, 1]
    assert result.x.min() == -0.01 and not result.converged


def test_a_first_image_that_the_bound_spoils_does_not_end_in_an_empty_one():
    # The smooth image spreads the large negative reading over its neighbour.
    readings, g = np.eye(SIZE)[[49, 50]], np.array([-100.0, 1.0])
    result = lagged_diffusivity(readings * [[1], [0.01]], g, prior(), tau=1e-4, rules=Rules())
    assert result.x[49] == 0 and result.x[50] == pytest.approx(100, rel=0.1)


def test_a_line_search_that_fails_is_not_convergence():
    class Contrary(EdgePrior):
        """Its R rises wherever its M says that it falls."""

        def frozen(self, f, softness):
            R = super().frozen(f, 0.0)
            R.value = lambda x: 1e9 * np.abs(x - f).sum() if f.any() else 0.0
            return R

    result = lagged_diffusivity(A, G, Contrary((SIZE,)), tau=1.0, rules=Rules())
    assert result.reason is OuterReason.STALLED and not result.converged


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rules": Rules()}, "tau or noise_norm"),
        ({"rules": Rules(lower=1.0), "tau": 1.0}, "above zero"),
        ({"rules": Rules(warm_start=False), "tau": 1.0}, "need warm_start"),
        ({"tau": 1.0}, "rules=Rules"),
    ],
)
def test_rules_that_cannot_work_are_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        lagged_diffusivity(A, G, prior(sharpen=True), **options)


@pytest.mark.parametrize("shape", [(7,), (4, 6), (3, 5, 4)])
def test_a_pixel_grid_is_in_the_arrays_own_order(shape):
    indices = np.indices(shape).reshape(len(shape), -1).T
    own, slopes = EdgePrior(shape, "tikhonov"), np.array([2.0, -1.0, 0.5])[: len(shape)]
    ramp, volume = indices @ slopes, np.prod(np.subtract(shape, 1))
    assert np.array_equal(own.points[:, : len(shape)], indices)
    assert own.value(ramp) == pytest.approx(slopes @ slopes / 2 * volume)
    assert ramp @ own.matrix(ramp)[:, :] @ ramp == pytest.approx(slopes @ slopes * volume)
    L = own.factor(ramp)
    assert dot_test(L) < 1e-12 and L.matvec(ramp) @ L.matvec(ramp) == pytest.approx(
        2 * own.value(ramp)
    )
    with pytest.raises(InputError, match="at least 2 pixels"):
        EdgePrior((*shape[:-1], 1))


def petsc_matrix(dense):
    rows = csr_array(dense)
    return PETSc.Mat().createAIJ(rows.shape, csr=(rows.indptr, rows.indices, rows.data))


@pytest.mark.parametrize("kind", ["KSP", "PC"])
@pytest.mark.parametrize("warm", [False, True])
def test_mlsqr_takes_petscs_matrices_and_solvers(kind, warm):
    M = 2 * np.eye(SIZE) - np.eye(SIZE, k=1) - np.eye(SIZE, k=-1)
    ksp = PETSc.KSP().create()
    ksp.setOperators(petsc_matrix(M))
    ksp.setType("preonly")
    ksp.getPC().setType("lu")
    start = {"x0": IMAGE, "M": petsc_matrix(M), "atol": 0} if warm else {}
    x = mlsqr(petsc_matrix(A[:70]), G[:70], ksp if kind == "KSP" else ksp.getPC(), 5.0, **start).x
    assert distance(x, np.linalg.solve(A[:70].T @ A[:70] + 5 * M, A[:70].T @ G[:70])) < 1e-6
    with pytest.raises(TypeError, match="KSP or PC"):
        mlsqr(A, G, petsc_matrix(M))
