"""Algorithm 3 for fDOT: from a forward model and its readings to an image."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import norm

from fdot_prior import defaults
from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.errors import InputError
from fdot_prior.forward_model import ForwardModel
from fdot_prior.prior.yield_prior import YieldPrior
from fdot_prior.settings import PriorSettings, SolverSettings
from fdot_prior.solver.inner import InnerSolver
from fdot_prior.solver.lagged import REFERENCE_ATOL, OuterRule, OuterStep, algorithm_3
from fdot_prior.solver.nonnegative import refit_on_support
from fdot_prior.solver.operator import Operator, as_vector
from fdot_prior.solver.stopping import StoppingRules
from fdot_prior.solver.weighting import Measurement, WeightedTerm

logger = logging.getLogger(__name__)

# An inner iteration must lower the misfit by this share, or it is fitting noise and model error.
MIN_GAIN = 0.007
# With fewer readings than this, a few dozen iterations fit any noise, and the misfit has no floor.
ENOUGH_TO_ESTIMATE = 200
# The outer steps end when R(f) falls by less than this share, twice running.
MIN_DECREASE = 0.03
INTERRUPTED = "interrupted: this is the last finished outer iterate"


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """An image and how it was reached. Nodal arrays hold the entries that this rank owns.

    Attributes:
        x: The fluorescence yield, in 1/mm.
        function: The same as a `dolfinx.fem.Function`.
        predicted: The ratios that x gives.
        misfit: |W (g - Ax)| / |W g| for the weights W. Without a stated noise level, this is the
            estimate of noise plus model error.
        target_misfit: The same for the discrepancy rule's bound, if the noise level was known.
        outlier: The readings that were judged dead or saturated, and left out.
        sensitivity: How well the readings see each node, from 0 to 1.
        history: Each outer step; misfits there are relative to `data_norm`, which is |W g|.
        reason: Why the outer steps ended, as a sentence.
        threshold: The T of the last iterate.
        prior, solver: The settings, with every default filled in.
    """

    x: Floats
    function: Any
    predicted: Floats
    misfit: float
    target_misfit: float | None
    outlier: Bools
    sensitivity: Floats
    history: list[OuterStep]
    data_norm: float
    reason: str
    threshold: float
    prior: PriorSettings
    solver: SolverSettings

    @property
    def inner_iterations(self) -> list[int]:
        return [step.iterations for step in self.history]

    @property
    def interrupted(self) -> bool:
        return self.reason == INTERRUPTED


def reconstruct(
    model: ForwardModel,
    g: ArrayLike,
    noise: float | None = None,
    *,
    sigma: ArrayLike | None = None,
    prior: PriorSettings | None = None,
    solver: SolverSettings | None = None,
    edge_weight: Any = None,
    callback: Callable[[OuterStep], object] | None = None,
    inner_callback: Callable[[Floats], object] | None = None,
) -> Reconstruction:
    """Recover the yield from the ratios g, one for each of the model's pairs. Collective.

    Args:
        g: NaN marks a missing reading.
        noise: The relative standard deviation of the readings. With neither this nor `sigma`,
            it is estimated.
        sigma: The standard deviation of each reading.
        prior, solver: The case file's sections of these names.
        edge_weight: A cell-wise constant Function: 1 in general, less where an edge is likely.
        callback: Called with each `OuterStep`.
        inner_callback: Called with each inner iterate.

    A KeyboardInterrupt after the first outer step returns that far, marked as `interrupted`.
    """
    prior, solver = defaults.resolve(prior or PriorSettings(), solver or SolverSettings())
    if prior.anatomy and edge_weight is None:
        raise InputError("prior.anatomy is read from a case's files; from Python, give edge_weight")
    measurement = _measurement(model, g, noise, sigma, solver)
    require_noise_level(measurement.noise_is_known, np.count_nonzero(measurement.usable), solver)
    penalty = YieldPrior(model.domain, prior, solver, edge_weight)
    term = measurement.term(outlier=np.zeros(model.shape[0], dtype=bool))
    inner = InnerSolver(penalty, solver.tau, _inner_rules(term, solver), inner_callback)

    history: list[OuterStep] = []

    def record(step: OuterStep, used: WeightedTerm) -> None:
        nonlocal term
        term = used
        history.append(step)
        if callback is not None:
            callback(step)

    try:
        reason = _solve(term, penalty, inner, prior, solver, record)
    except KeyboardInterrupt:
        if not history:
            raise
        reason = INTERRUPTED

    x = history[-1].x.clip(min=0) if prior.nonnegative else history[-1].x
    predicted, data_norm = model.matvec(x), float(norm(term.g)) or 1.0
    bound = None if term.noise_norm is None else inner.rules.eta * term.noise_norm / data_norm
    return Reconstruction(
        x=x,
        function=model.domain.function(x),
        predicted=predicted,
        misfit=float(norm(term.g - term.weights * predicted)) / data_norm,
        target_misfit=bound,
        outlier=term.outlier,
        sensitivity=_sensitivity(model, term),
        history=history,
        data_norm=data_norm,
        reason=reason,
        threshold=penalty.threshold(x),
        prior=prior,
        solver=solver,
    )


def _solve(
    term: WeightedTerm,
    penalty: YieldPrior,
    inner: InnerSolver,
    prior: PriorSettings,
    solver: SolverSettings,
    record: Callable[[OuterStep, WeightedTerm], None],
) -> str:
    """Algorithm 3, then the steps that sharpen the image and make it non-negative."""
    step = inner.unpriorconditioned if solver.priorconditioner == "none" else inner.priorconditioned
    result, term = algorithm_3(term, penalty, step, _outer_rule(prior, solver), record)
    last = result.history[-1]
    if prior.sharpen:
        last = OuterStep.of(inner.solve(term, penalty.sharpened(last.x)), term, penalty)
        record(last, term)
    if prior.nonnegative:
        for refit in refit_on_support(term, last, inner, penalty.on_support):
            record(refit, term)
    return result.reason.value


def require_noise_level(known: bool, readings: int, solver: SolverSettings) -> None:
    """Refuse to go without a noise level where it cannot be estimated."""
    if known:
        return
    if solver.method == "paper" and solver.tau == 0:
        raise InputError("data.noise is needed: the paper's methods stop at a stated noise level")
    if solver.method == "auto" and readings < ENOUGH_TO_ESTIMATE:
        raise InputError(
            f"data.noise is needed: {readings} readings are too few to estimate it, since an image "
            f"can fit so few exactly, noise and all (it takes {ENOUGH_TO_ESTIMATE}). Give their "
            "relative standard deviation, model error included, such as noise = 0.1"
        )


def _inner_rules(term: WeightedTerm, solver: SolverSettings) -> StoppingRules:
    assert solver.max_inner is not None and solver.eta is not None
    rules = StoppingRules(solver.max_inner, eta=solver.eta, atol=1e-12)
    if solver.priorconditioner == "none" and solver.tau > 0:
        return replace(rules, atol=REFERENCE_ATOL)
    if solver.method == "paper":
        return rules
    # With no discrepancy rule, only the price per iteration keeps a few readings from overfitting.
    count = term.effective_count
    price = 0.0 if term.noise_norm else math.log(count + 1) / count
    return replace(rules, min_gain=max(MIN_GAIN, min(price, 10 * MIN_GAIN)))


def _outer_rule(prior: PriorSettings, solver: SolverSettings) -> OuterRule | None:
    if solver.priorconditioner == "none":
        return OuterRule(solver.max_outer, None) if solver.tau > 0 else None
    if prior.penalty == "tikhonov" and not (prior.nonnegative or solver.robust):
        return None
    if prior.nonnegative:
        return OuterRule(solver.max_outer, MIN_DECREASE, patience=2)
    # Without the sign term, R(f) flattens long before the image settles.
    return OuterRule(solver.max_outer, 0.0, patience=3)


def _measurement(
    model: ForwardModel,
    g: ArrayLike,
    noise: float | None,
    sigma: ArrayLike | None,
    solver: SolverSettings,
) -> Measurement:
    ratios = as_vector(g, model.shape[0], "g")
    usable = np.isfinite(ratios) & (model.excitation > 0)
    if not usable.any():
        raise InputError("no reading is usable: each is NaN, or has no excitation in the model")
    if noise is not None and not 0 <= noise < 1:
        raise InputError(f"noise is a relative standard deviation such as 0.01, not {noise}")
    if sigma is not None:
        sigma = np.where(usable, as_vector(sigma, len(ratios), "sigma"), 1.0)
        if not (np.isfinite(sigma) & (sigma > 0)).all():
            raise InputError("sigma must be positive for every reading")
    searchable = solver.robust and np.count_nonzero(usable) > 8
    return Measurement(
        Operator(model.shape, model.matvec, model.rmatvec),
        np.where(usable, ratios, 0.0),
        noise,
        sigma,
        usable,
        uniform=solver.method == "paper" and sigma is None,
        neighbours=partial(_neighbours, model, np.flatnonzero(usable)) if searchable else None,
    )


def _neighbours(model: ForwardModel, among: Ints, readings: Ints) -> Ints:
    from scipy.spatial import KDTree

    sources, detectors = model.pairs.T
    places = np.hstack([model.sources.positions[sources], model.detectors.positions[detectors]])
    tree = KDTree(places[among], balanced_tree=False)
    return among[tree.query(places[readings], k=9)[1][:, 1:]]


def _sensitivity(model: ForwardModel, term: WeightedTerm) -> Floats:
    """The weighted readings' summed response to a unit of fluorophore, over its mean in the body."""
    domain = model.domain
    response = term.A.rmatvec(np.ones(model.shape[0]))
    return (response / domain.node_volumes * domain.volume / domain.sum(response)).clip(0, 1)
