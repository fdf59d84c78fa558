"""A case, spread over the MPI ranks: its domain, its tissue and its forward model."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

from mpi4py import MPI

import numpy as np

from fdot_prior.arrays import Floats, Ints
from fdot_prior.backend.parallel import from_root, on_root
from fdot_prior.case.sections import Case
from fdot_prior.inverse import defaults
from fdot_prior.light.coupling import Pixels
from fdot_prior.light.forward_model import ForwardModel
from fdot_prior.light.optics import Optics
from fdot_prior.light.optodes import Optodes
from fdot_prior.light.settings import Precision
from fdot_prior.mesh.domain import Domain
from fdot_prior.workflow.inputs import Inputs
from fdot_prior.workflow.layout import Layout
from fdot_prior.workflow.tissues import NAMES

logger = logging.getLogger(__name__)

T = TypeVar("T")


class Experiment:
    """Every attribute but `case`, `comm` and `inputs` is collective, and built on first use."""

    def __init__(self, inputs: Inputs, comm: MPI.Comm) -> None:
        self.case, self.comm, self.inputs = inputs.case, comm, inputs
        self._model: ForwardModel | None = None

    def on_root(self, work: Callable[[], T]) -> T | None:
        return on_root(self.comm, work)

    def from_root(self, work: Callable[[], T]) -> T:
        return from_root(self.comm, work)

    @cached_property
    def resolved(self) -> Case:
        """The case with every default filled in."""
        prior, solver = defaults.resolve(self.case.prior, self.case.solver)
        return self.case.model_copy(update={"prior": prior, "solver": solver})

    @cached_property
    def domain(self) -> Domain:
        return Domain.distribute(self.comm, self.on_root(lambda: self.inputs.mesh))

    @cached_property
    def layout(self) -> Layout:
        return self.from_root(lambda: self.inputs.layout)

    @cached_property
    def edge_weight(self) -> Any:
        weights = self.on_root(lambda: self.inputs.edge_weights)
        return self.domain.scatter_cells(weights) if self.case.prior.anatomy else None

    def scatter(self, node_values: Callable[[], Floats]) -> Floats:
        """This rank's part of values that rank 0 has for every node of the input mesh."""
        return self.domain.scatter(self.on_root(lambda: node_values()[self.inputs.mesh.vertices]))

    def gather(self, values: Floats) -> Floats | None:
        """The inverse of `scatter`."""
        whole = self.domain.gather(values)
        return None if whole is None else self.inputs.mesh.on_all_nodes(whole)

    def model(self, detectors: Optodes | Pixels, pairs: Ints, precision: Precision) -> ForwardModel:
        """The last model again if it has these pairs, so that a demo solves for light once."""
        if self._model is None or not np.array_equal(self._model.pairs, pairs):
            differ = self.from_root(lambda: self.inputs.optics[0] is not self.inputs.optics[1])
            self._model = ForwardModel(
                self.domain,
                self._optics(0),
                self.layout.sources,
                detectors,
                emission=self._optics(1) if differ else None,
                pairs=pairs,
                operator=self.case.solver.operator,
                fields=self.case.solver.fields,
                precision=precision,
            )
        return self._model

    def _optics(self, wavelength: int) -> Optics:
        blank = Optics(None, None, zeta=self.case.optics.zeta)
        return replace(blank, **{name: self._coefficient(wavelength, name) for name in NAMES})

    def _coefficient(self, wavelength: int, name: str) -> Any:
        def values() -> Any:
            return getattr(self.inputs.optics[wavelength], name)

        if self.from_root(lambda: np.isscalar(values())):
            return self.from_root(values)
        if self.from_root(lambda: self.inputs.optics_on_nodes):
            return self.domain.function(self.scatter(values))
        return self.domain.scatter_cells(self.on_root(values))
