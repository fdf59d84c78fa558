"""From a weighted data term to an image: the outer iteration that each method runs."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx and PETSc)

import numpy as np
from dolfinx import fem

from fdot_prior.arrays import Floats
from fdot_prior.backend.parallel import single_blas_thread
from fdot_prior.inverse import defaults
from fdot_prior.inverse.data_term import WeightedTerm
from fdot_prior.inverse.settings import PriorSettings, SolverSettings
from fdot_prior.inverse.yield_prior import YieldPrior
from fdot_prior.mesh.domain import Domain
from fdot_prior.prior.laplacian import WeightedLaplacian
from fdot_prior.solver.inner import InnerSolver
from fdot_prior.solver.lagged import OuterStep, algorithm_3
from fdot_prior.solver.nonnegative import refit_on_support

INTERRUPTED = "interrupted: this is the last finished outer iterate"


@dataclass(frozen=True, eq=False)
class Image:
    """Where the iteration ended. The attributes are those of `Reconstruction`.

    Attributes:
        predicted: A x, unweighted.
        term: The data term as last revised.
    """

    x: Floats
    predicted: Floats
    sensitivity: Floats
    term: WeightedTerm
    history: list[OuterStep]
    reason: str
    threshold: float

    def emptied(self) -> "Image":
        return replace(self, x=np.zeros_like(self.x), predicted=np.zeros_like(self.predicted))


class ImageSolver:
    """A domain and a prior, set up once for any number of data terms. Collective."""

    def __init__(
        self,
        domain: Domain,
        prior: PriorSettings,
        solver: SolverSettings,
        edge_weight: fem.Function | None,
    ) -> None:
        """The settings have been through `defaults.resolve`."""
        self.domain, self.prior, self.solver = domain, prior, solver
        self._edge_weight, self._laplacian = edge_weight, WeightedLaplacian(domain)

    def solve(
        self,
        term: WeightedTerm,
        callback: Callable[[OuterStep], object] | None = None,
        inner_callback: Callable[[Floats], object] | None = None,
    ) -> Image:
        response = _response(self.domain, term)
        penalty = YieldPrior(self._laplacian, response, self.prior, self.solver, self._edge_weight)
        rules = defaults.inner_rules(self.solver)
        inner = InnerSolver(penalty, self.solver.tau, rules, inner_callback)
        history: list[OuterStep] = []

        def record(step: OuterStep, used: WeightedTerm) -> None:
            nonlocal term
            term = used
            history.append(step)
            if callback is not None:
                callback(step)

        try:
            with penalty, single_blas_thread():
                reason = self._iterate(term, penalty, inner, record)
        except KeyboardInterrupt:
            if not history:
                raise
            reason = INTERRUPTED
        x = history[-1].x.clip(min=0) if self.prior.nonnegative else history[-1].x
        predicted = term.measurement.A.matvec(x)
        sensitivity = (response / self.domain.node_volumes).clip(max=1)
        return Image(x, predicted, sensitivity, term, history, reason, penalty.threshold(x))

    def _iterate(
        self,
        term: WeightedTerm,
        penalty: YieldPrior,
        inner: InnerSolver,
        record: Callable[[OuterStep, WeightedTerm], None],
    ) -> str:
        """Algorithm 3, then the steps that sharpen the image and make it non-negative."""
        rule = defaults.outer_rule(self.prior, self.solver)
        plain = self.solver.priorconditioner == "none"
        solve = inner.unpriorconditioned if plain else inner.priorconditioned
        result, term = algorithm_3(term, penalty, solve, rule, record)
        last = result.history[-1]
        if self.prior.sharpen:
            # The same fit with sharper edges: any closer fit would be one to the noise.
            as_before = replace(term, noise_norm=inner.goal(term, last.misfit) / inner.rules.eta)
            last = OuterStep.of(inner.solve(as_before, penalty.sharpened(last.x)), term, penalty)
            record(last, term)
        if self.prior.nonnegative:
            for refit in refit_on_support(term, last, inner, penalty.on_support):
                record(refit, term)
        return result.reason.value


def _response(domain: Domain, term: WeightedTerm) -> Floats:
    """The weighted readings' total response to each node, scaled to sum to the body's volume."""
    response = np.abs(term.unprojected.rmatvec(np.ones(len(term.weights))))
    return response * (domain.volume / domain.sum(response))
