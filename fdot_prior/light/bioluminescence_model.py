"""The forward map of light that needs no excitation: from its source's density to exitance."""

from typing import cast

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx and PETSc)

import dolfinx
import numpy as np
from numpy.typing import ArrayLike

from fdot_prior.arrays import Floats, Phasors
from fdot_prior.light.blocks import emission_loads
from fdot_prior.light.coupling import Pixels
from fdot_prior.light.forward_model import ForwardModel
from fdot_prior.light.optics import Optics
from fdot_prior.light.optodes import NO_SOURCE, Optodes
from fdot_prior.light.settings import FieldSolver, OperatorForm, Precision
from fdot_prior.light.solver import LightSolver
from fdot_prior.light.tissue import Tissue
from fdot_prior.mesh.domain import Domain


class BioluminescenceModel(ForwardModel):
    """A `ForwardModel` from photons/s/mm³ in the body to photons/s/mm² at each detector.

    It is the fluorescence model with an excitation of 1 everywhere, which one source without a
    place stands for. `optics` are those at the light's own wavelength.
    """

    has_excitation = False

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh | Domain,
        optics: Optics,
        detectors: Optodes | Pixels,
        *,
        pairs: ArrayLike | None = None,
        operator: OperatorForm = "auto",
        fields: FieldSolver = "auto",
        precision: Precision = "double",
    ) -> None:
        super().__init__(
            mesh,
            optics,
            NO_SOURCE,
            detectors,
            pairs=pairs,
            operator=operator,
            fields=fields,
            precision=precision,
        )

    def absorption_slope(self, h: Floats) -> Floats:
        """The derivative of A h in the logarithm of mua. Collective.

        More absorption takes from the light just what a source of mua times its fluence would add.
        """
        with LightSolver(self.emitting, self.fields) as light:
            [fluence] = light.solve((self.domain.node_volumes * h)[None])
        return -self.matvec(self.emitting.fitted_mua * fluence)

    def _place(self, tissue: Tissue, sources: Optodes, detectors: Optodes | Pixels) -> None:
        points = self.domain.surface.points
        anywhere = sources.replace(positions=points[np.lexsort(points.T)[:1]])
        super()._place(tissue, anywhere, detectors)

    def _illuminate(self, excited: Tissue, emission: Optics | None) -> None:
        self.tissue, self._inverse = excited, cast(Phasors, np.ones((1, len(self.pairs))))
        self.excitation, self.complex_excitation = np.ones(len(self.pairs)), self._inverse + 0j
        self.precision = self._choose_precision(self._asked_precision)
        everywhere = np.ones((1, self.domain.size))
        self._loads = [emission_loads(self.domain, everywhere, self.operator, self.precision)]
        self._emit(emission)
