"""Algorithm 3 for fDOT: from a forward model and its readings to an image."""

from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx and PETSc)

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike
from scipy.linalg import norm
from scipy.spatial import KDTree

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.errors import InputError
from fdot_prior.instrument.outliers import NEIGHBOURS, Neighbours
from fdot_prior.inverse import defaults
from fdot_prior.inverse.data_term import Measurement
from fdot_prior.inverse.iteration import INTERRUPTED, Image, ImageSolver
from fdot_prior.inverse.settings import PriorSettings, SolverSettings
from fdot_prior.light.forward_model import ForwardModel
from fdot_prior.solver.lagged import OuterStep
from fdot_prior.solver.operator import Operator, as_vector


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """An image and how it was reached. Nodal arrays hold the entries that this rank owns.

    Attributes:
        x: The fluorescence yield, in 1/mm.
        function: The same as a `dolfinx.fem.Function`.
        predicted: The ratios that x gives.
        misfit: |W (g - Ax)| / |W g| for the weights W. Without a stated noise level, this is the
            estimate of noise plus model error.
        noise: The same for the noise, if its level was known.
        outlier: The readings that were judged dead or saturated, and left out.
        sensitivity: How well the readings see each node, from 0 to 1.
        history: Each outer step; misfits there are relative to `data_norm`, which is |W g|.
        reason: Why the outer steps ended, as a sentence.
        threshold: The T of the last iterate.
        prior, solver: The settings, with every default filled in.
    """

    x: Floats
    function: fem.Function
    predicted: Floats
    misfit: float
    noise: float | None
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
    def target_misfit(self) -> float | None:
        """The discrepancy rule's bound on `misfit`."""
        return None if self.noise is None else self.noise * (self.solver.eta or 1.0)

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
    edge_weight: fem.Function | None = None,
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
    reconstructor = Reconstructor(
        model, prior or PriorSettings(), solver or SolverSettings(), edge_weight
    )
    return reconstructor.run(g, noise, sigma, callback, inner_callback)


class Reconstructor:
    """A model and a prior, set up once for any number of frames."""

    def __init__(
        self,
        model: ForwardModel,
        prior: PriorSettings,
        solver: SolverSettings,
        edge_weight: fem.Function | None,
    ) -> None:
        if prior.anatomy and edge_weight is None:
            raise InputError("prior.anatomy reads a case's files; from Python, give edge_weight")
        self.model = model
        self.prior, self.solver = defaults.resolve(prior, solver)
        self._images = ImageSolver(model.domain, self.prior, self.solver, edge_weight)

    def run(
        self,
        g: ArrayLike,
        noise: float | None,
        sigma: ArrayLike | None,
        callback: Callable[[OuterStep], object] | None,
        inner_callback: Callable[[Floats], object] | None,
    ) -> Reconstruction:
        data = _measurement(self.model, g, noise, sigma, self.solver)
        defaults.require_noise_level(data.noise_is_known, int(data.usable.sum()), self.solver)
        return self._finish(self._images.solve(data.term(), callback, inner_callback))

    def _finish(self, image: Image) -> Reconstruction:
        term = image.term
        data_norm = float(norm(term.g)) or 1.0
        noise = None if term.noise_norm is None else term.noise_norm / data_norm
        return Reconstruction(
            x=image.x,
            function=self.model.domain.function(image.x),
            predicted=image.predicted,
            misfit=float(norm(term.g - term.weights * image.predicted)) / data_norm,
            noise=noise,
            outlier=term.outlier,
            sensitivity=image.sensitivity,
            history=image.history,
            data_norm=data_norm,
            reason=image.reason,
            threshold=image.threshold,
            prior=self.prior,
            solver=self.solver,
        )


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
    return Measurement(
        Operator(model.shape, model.matvec, model.rmatvec),
        np.where(usable, ratios, 0.0),
        noise,
        sigma,
        usable,
        _neighbours(model, np.flatnonzero(usable)),
        adaptive=solver.method == "auto",
        robust=bool(solver.robust and usable.sum() > NEIGHBOURS),
    )


def _neighbours(model: ForwardModel, among: Ints) -> Neighbours:
    """Readings are alike if their sources are close, and their detectors too."""
    sources, detectors = model.pairs.T
    places = np.hstack([model.sources.positions[sources], model.detectors.positions[detectors]])
    # Rounding breaks the ties of a regular array of optodes alike on any number of ranks.
    places = places.round(6)
    tree = KDTree(places[among], balanced_tree=False)
    return lambda readings: among[tree.query(places[readings], NEIGHBOURS + 1)[1][:, 1:]]
