# %% [markdown]
# # Deconvolution in 1D
#
# The running example of sections 2.2, 3.5 and 4.3. The data are $g = Af + n$ on $[0, 1]$, with
#
# $$(Af)(x) = \int \sqrt{\frac{2}{\pi\sigma_f^2}} e^{-(x - x')^2 / 2\sigma_f^2} f(x') \, dx',
# \qquad \sigma_f = 0.03, \quad n \sim N(0, 0.01^2 I).$$
#
# The prior is Perona and Malik's, and $M_f$ is the matrix of $-\nabla \cdot c_f \nabla$:
#
# $$R(f) = \int \frac{T^2}{2} \log\left(1 + \frac{|\nabla f|^2}{T^2}\right) dx, \qquad
# c_f = \frac{1}{1 + |\nabla f|^2 / T^2}, \qquad T = 0.005.$$
#
# `paper_figures.py --only deconvolution` draws the figures.

# %%
from dataclasses import dataclass
from functools import partial

from mpi4py import MPI

import dolfinx
import numpy as np

from fdot_prior import EdgePrior, lagged_diffusivity, mlsqr

BLUR, NOISE, THRESHOLD = 0.03, 0.01, 0.005
ETA, ATOL, MIN_DECREASE = 1.1, 1e-2, 0.15
JUMPS, LEVELS = [0.15, 0.3, 0.45, 0.65, 0.8], [0.0, 1.0, 0.4, 0.0, 0.7, 0.0]


class Deconvolution:
    def __init__(self, samples: int = 512, seed: int = 0) -> None:
        # Cells of length one make T a difference between neighbouring samples.
        mesh = dolfinx.mesh.create_interval(MPI.COMM_SELF, samples - 1, [0, samples - 1])
        prior = partial(EdgePrior, mesh, "perona-malik", THRESHOLD, priorconditioner="cholesky")
        # Ends held at zero make M invertible. The stacked system needs no inverse.
        self.prior, self.free_prior = prior(boundary="zero"), prior()
        spacing = 1 / (samples - 1)
        self.x = x = spacing * self.prior.points[:, 0]
        self.A = spacing * np.sqrt(2 / np.pi) / BLUR * np.exp(-(((x[:, None] - x) / BLUR) ** 2) / 2)
        self.truth = np.take(LEVELS, np.searchsorted(JUMPS, x))
        self.g = self.A @ self.truth + np.random.default_rng(seed).normal(0, NOISE, samples)
        self.noise_norm = NOISE * np.sqrt(samples)

    def error(self, f: np.ndarray) -> float:
        return float(np.linalg.norm(f - self.truth) / np.linalg.norm(self.truth))


# %% [markdown]
# ## The ideal prior (figures 2.1 and 3.1)
#
# With $M = L^T L$ formed from the true $f$, minimise $\|g - Af\|^2 + \tau f^T M f$ in two ways:
# by LSQR on the stacked system $[A; \sqrt\tau L]$, and by MLSQR, which needs only $M^{-1}$.
# Each runs on past its stopping rules, to show where these would have stopped it:
#
# $$\text{S4: } \|g - Af\| \le \eta\delta, \qquad
# \text{S2: } \|\bar A^T \bar r\| / (\|\bar A\| \|\bar r\|) \le \text{ATOL}.$$


# %%
@dataclass
class LinearRun:
    """Row i of `iterates`, and entry i of each rule's quantity, belong to iteration i + 1."""

    basis: np.ndarray
    iterates: np.ndarray
    watched: dict[str, np.ndarray]

    def stop(self, rule: str) -> int:
        """The first iteration that meets the rule "S2" or "S4"."""
        return 1 + int(np.flatnonzero(self.watched[rule] <= BOUNDS[rule])[0])

    def solution(self, rule: str) -> np.ndarray:
        return self.iterates[self.stop(rule) - 1]


BOUNDS = {"S4": ETA * NOISE, "S2": ATOL}


def solve_linear(problem: Deconvolution, tau: float, priorconditioned: bool) -> LinearRun:
    A, g, prior, iterates = problem.A, problem.g, problem.prior, []
    options = {"max_iter": 60, "atol": 0, "keep_basis": True, "callback": iterates.append}
    if priorconditioned:
        result = mlsqr(A, g, prior.priorconditioner(problem.truth).solve, tau, **options)
    else:
        factor = problem.free_prior.factor(problem.truth)
        L = np.column_stack([factor.matvec(unit) for unit in np.eye(len(g))])
        result = mlsqr(np.vstack([A, np.sqrt(tau) * L]), np.pad(g, (0, len(L))), **options)
    s2 = [
        step.normal_residual_norm / (step.operator_norm * step.damped_residual_norm)
        for step in result.history[1:]
    ]
    s4 = np.sqrt(np.mean((g - iterates @ A.T) ** 2, axis=1))
    return LinearRun(result.basis.vectors, np.array(iterates), {"S4": s4, "S2": np.array(s2)})


def linear_runs(problem: Deconvolution) -> dict[tuple[str, int], LinearRun]:
    return {
        (name, tau): solve_linear(problem, tau, priorconditioned=name == "MLSQR")
        for name in ("LSQR", "MLSQR")
        for tau in (0, 1)
    }


# %% [markdown]
# ## The prior learnt from the data (figures 4.1 to 4.3)
#
# Algorithm 3 forms $M$ from the last iterate, and runs MLSQR with $\tau = 0$ until S4 holds.
# It ends when $R(f)$ falls by less than 15 % in a step.


# %%
@dataclass
class NonlinearRun:
    """For each outer step: its result, R at each inner iterate, and six basis vectors."""

    steps: list
    penalties: list[np.ndarray]
    bases: list[np.ndarray]


def solve_nonlinear(problem: Deconvolution) -> NonlinearRun:
    A, g, prior, iterates = problem.A, problem.g, problem.prior, []
    result = lagged_diffusivity(
        A,
        g,
        prior,
        noise_norm=problem.noise_norm,
        eta=ETA,
        min_decrease=MIN_DECREASE,
        inner_callback=iterates.append,
    )
    penalties = np.split([prior.value(f) for f in iterates], np.cumsum(result.inner_iterations))
    bases = [
        mlsqr(A, g, prior.priorconditioner(f).solve, max_iter=6, reorthogonalize=True).basis.vectors
        for f in [np.zeros_like(g), *(step.x for step in result.history[:-1])]
    ]
    return NonlinearRun(result.history, penalties[:-1], bases)


# %%
if __name__ == "__main__":
    problem = Deconvolution()
    linear, nonlinear = linear_runs(problem), solve_nonlinear(problem)
    for (name, tau), run in linear.items():
        error = problem.error(run.solution("S4"))
        print(f"{name}, tau = {tau}: {run.stop('S4')} iterations, error {error:.3f}")
    error = problem.error(nonlinear.steps[-1].x)
    print(f"Algorithm 3: {len(nonlinear.steps)} outer steps, error {error:.3f}")
