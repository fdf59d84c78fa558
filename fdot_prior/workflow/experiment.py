"""A case, spread over the MPI ranks: its domain, its tissue and its forward model."""

import logging
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from fdot_prior.arrays import Floats
from fdot_prior.backend.parallel import from_root, on_root
from fdot_prior.case.sections import Case
from fdot_prior.errors import InputError, Missing
from fdot_prior.instrument.interface import Channels, Instrument
from fdot_prior.instrument.modulation import Modulation
from fdot_prior.instrument.nirfast_calibration import nirfast_excitation
from fdot_prior.instrument.readings import Readings, merged_addresses
from fdot_prior.instrument.settings import InstrumentSettings
from fdot_prior.inverse import defaults
from fdot_prior.io.layout import case_instrument, for_band
from fdot_prior.io.readings.frames import read_blank, read_frames
from fdot_prior.light.bioluminescence_model import BioluminescenceModel
from fdot_prior.light.forward_model import ForwardModel
from fdot_prior.light.modulated_model import ModulatedModel
from fdot_prior.light.optics import USUAL_ZETA, Optics
from fdot_prior.light.settings import Precision
from fdot_prior.light.solver import Method
from fdot_prior.mesh.domain import Domain
from fdot_prior.workflow.inputs import Inputs
from fdot_prior.workflow.tissues import NAMES

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Measured:
    """A band's frames. Each is on all channels that any band has, with NaN where it has none."""

    channels: Channels
    frames: list[Readings]
    blank: Readings | None
    control: Readings | None
    settings: InstrumentSettings


class Experiment:
    """Every attribute but `case`, `comm` and `inputs` is collective, and built on first use."""

    def __init__(self, inputs: Inputs, comm: MPI.Comm) -> None:
        self.case, self.comm, self.inputs = inputs.case, comm, inputs

    def on_root[T](self, work: Callable[[], T]) -> T | None:
        return on_root(self.comm, work)

    def from_root[T](self, work: Callable[[], T]) -> T:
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
    def instrument(self) -> Instrument:
        if self.case.camera and self.case.data.frequency:
            raise InputError("cameras take continuous light only; remove data.frequency")
        layout, surface = self.from_root(lambda: self.inputs.layout), self.domain.surface
        return self.from_root(lambda: case_instrument(self.case, layout, surface))

    @property
    def measured(self) -> Measured:
        """The first band's."""
        return self.bands[0]

    @cached_property
    def bands(self) -> list[Measured]:
        instrument, solver, case = self.instrument, self.resolved.solver, self.case

        def read() -> list[Measured]:
            instrument.addresses()  # Cameras trace their views once, for all bands.
            bands = [self._read_band(instrument, k) for k in range(len(case.by_band))]
            for frames in zip(*(band[0] for band in bands), strict=True):
                known = self.noise is not None or all(
                    own.sigma is not None or own.absolute for own in frames
                )
                defaults.require_noise_level(known, sum(len(f.emission) for f in frames), solver)
            addresses = merged_addresses([frame for band in bands for frame in band[0]])
            channels = instrument.channels(addresses)
            return [
                Measured(
                    channels,
                    [frame.on(addresses) for frame in frames],
                    blank and blank.on(addresses),
                    control and control.on(addresses),
                    settings,
                )
                for frames, blank, control, settings in bands
            ]

        return self.from_root(read)

    @property
    def noise(self) -> float | None:
        """The relative noise of all readings. Where bands differ, it is in their deviations."""
        levels = {own.data.noise for own in self.case.by_band}
        return levels.pop() if len(levels) == 1 else None

    def _read_band(
        self, shared: Instrument, number: int
    ) -> tuple[list[Readings], Readings | None, Readings | None, InstrumentSettings]:
        case = self.case.by_band[number]
        data, instrument, band = case.data, for_band(shared, case), case.bands[number:][:1]
        try:
            frames = read_frames(instrument, data)
        except Missing as lack:
            raise (Missing(f"{lack}, for the band {band[0].name!r}") if band else lack) from None
        if data.noise and self.noise is None:
            frames = [_with_noise(frame, data.noise) for frame in frames]
        control = data.model_copy(update={"blank": band[0].control if band else None})
        blanks = (read_blank(instrument, keys, frames[0]) for keys in (data, control))
        return frames, next(blanks), next(blanks), instrument.settings

    def of_dye(self, number: int) -> "Experiment":
        """With that dye's phantom and calibration, and all else that has been built."""
        if not self.case.dyes:
            return self
        own = copy(self)
        own.inputs = self.inputs.of_dye(number)
        own.case, own.resolved = own.inputs.case, self.resolved.of_dye(number)
        return own

    @cached_property
    def labels(self) -> fem.Function | None:
        """The tissue of each cell, if the mesh has labels."""
        if self.from_root(lambda: self.inputs.mesh.cell_labels is None):
            return None
        return self.domain.scatter_cells(
            self.on_root(lambda: np.asarray(self.inputs.mesh.cell_labels, float))
        )

    @cached_property
    def tissues(self) -> dict[int, Floats]:
        """Each label's share of each owned node."""

        def share(row: int) -> Floats:
            return self.inputs.tissue_shares[1][[row]].toarray()[0]

        labels = self.from_root(lambda: self.inputs.tissue_shares[0].tolist())
        return {label: self.scatter(partial(share, row)) for row, label in enumerate(labels)}

    @cached_property
    def edge_weight(self) -> fem.Function | None:
        weights = self.on_root(lambda: self.inputs.edge_weights)
        return self.domain.scatter_cells(weights) if self.case.prior.anatomy else None

    @cached_property
    def nirfast_excitation(self) -> Floats:
        """What NIRFAST's calibration multiplied each channel's ratio by."""
        layout, pairs = self.from_root(lambda: self.inputs.layout), self.measured.channels.pairs
        assert layout.detectors is not None
        optodes = layout.sources, layout.fwhm, layout.detectors
        method: Method = "direct" if self.domain.dim == 2 else "iterative"
        optics = self.distributed(lambda: self.inputs.optics[0])
        return nirfast_excitation(self.domain, optics, *optodes, pairs, method)

    def scatter(self, node_values: Callable[[], Floats]) -> Floats:
        """This rank's part of values that rank 0 has for every node of the input mesh."""
        return self.domain.scatter(self.on_root(lambda: node_values()[self.inputs.mesh.vertices]))

    def gather(self, values: Floats) -> Floats | None:
        """The inverse of `scatter`."""
        whole = self.domain.gather(values)
        return None if whole is None else self.inputs.mesh.on_all_nodes(whole)

    def model(
        self,
        channels: Channels,
        precision: Precision,
        true: bool = False,
        modulation: Modulation | None = None,
    ) -> ForwardModel:
        """A new model, which the caller closes, at the case's optics or the `true` ones.

        Its frequencies are those of `modulation`, or else the case's.
        """

        def optics() -> tuple[Optics, Optics]:
            return self.inputs.true_optics if true else self.inputs.optics

        differ = self.from_root(lambda: optics()[0] is not optics()[1])
        solver = self.case.solver
        if not self.case.has_excitation:
            return BioluminescenceModel(
                self.domain,
                self.distributed(lambda: optics()[0]),
                channels.detectors,
                pairs=channels.pairs,
                operator=solver.operator,
                fields=solver.fields,
                precision=precision,
            )
        frequencies = modulation.frequencies if modulation else self.case.data.frequencies
        build: Callable[..., ForwardModel] = partial(
            ForwardModel,
            operator=solver.operator,
            approximate=solver.method == "auto" and precision != "double" and not true,
        )
        if frequencies is not None:
            if solver.operator == "solves":
                raise InputError('modulated light needs solver.operator = "reciprocity" or "auto"')
            build = partial(ModulatedModel, frequency=frequencies)
        return build(
            self.domain,
            self.distributed(lambda: optics()[0]),
            self.instrument.sources,
            channels.detectors,
            emission=self.distributed(lambda: optics()[1]) if differ else None,
            pairs=channels.pairs,
            fields=solver.fields,
            precision=precision,
        )

    def distributed(self, optics: Callable[[], Optics]) -> Optics:
        """From the arrays that rank 0 has."""

        def coefficient(name: str) -> float | fem.Function:
            def values() -> Floats:
                return np.asarray(getattr(optics(), name))

            if self.from_root(lambda: values().ndim == 0):
                return float(self.from_root(values))
            if self.from_root(lambda: self.inputs.optics_on_nodes):
                return self.domain.function(self.scatter(values))
            return self.domain.scatter_cells(self.on_root(values))

        mua, musp, index = map(coefficient, NAMES)
        zeta, light = self.case.optics.zeta, self.case.optics.light
        if light == "auto":
            # Without an excitation to choose by, the coefficients nearer to transport are taken.
            light = "paper" if self.case.has_excitation else "beam"
        return Optics(
            mua,
            musp,
            index,
            USUAL_ZETA if zeta == "auto" else zeta,
            light=light,
        )


def _with_noise(readings: Readings, noise: float) -> Readings:
    stated = 0.0 if readings.sigma is None else readings.sigma
    return replace(readings, sigma=np.hypot(stated, noise * readings.emission))
