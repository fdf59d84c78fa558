"""All that comes before an image: the light model, its optics, and each frame's inspection."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from fdot_prior.errors import InputError, Missing
from fdot_prior.instrument.bands import stacked
from fdot_prior.instrument.camera.cameras import Cameras
from fdot_prior.instrument.camera.sightlines import Sightlines
from fdot_prior.instrument.channel_layout import ChannelLayout
from fdot_prior.instrument.inspection import Frame, Inspection, in_our_convention, inspect
from fdot_prior.instrument.nirfast_calibration import as_ratios
from fdot_prior.instrument.readings import Readings
from fdot_prior.inverse.measurement import require_suitable_light
from fdot_prior.inverse.optics_fit import OpticsFit, fit_frame
from fdot_prior.inverse.optics_stages import Wanted, moved_frame
from fdot_prior.light.forward_model import ForwardModel
from fdot_prior.light.settings import Precision
from fdot_prior.workflow.context import Record
from fdot_prior.workflow.experiment import Experiment, Measured
from fdot_prior.workflow.spectra import with_bands

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Prepared:
    """The optics are fitted to the first band's `chosen` frame, which has the inspection `first`.

    Attributes:
        model: That of `optics`, with the case's bands.
        frames: For each band.
    """

    optics: OpticsFit
    model: ForwardModel
    frames: list[list[Frame]]
    chosen: int
    first: Inspection

    def inspections(self) -> Iterator[Inspection]:
        """Collective."""
        fitted = self.frames[0][self.chosen]
        for bands in zip(*self.frames, strict=True):
            each = [self.first if f is fitted else inspect(f, self.optics.model) for f in bands]
            yield stacked(each, self.model.band_names)


@contextmanager
def prepared(experiment: Experiment, record: Record) -> Iterator[Prepared]:
    """Collective. The model is closed when the block ends."""
    inputs, solver = experiment.inputs, experiment.resolved.solver
    # Whatever can be refused is read before the light is solved for.
    experiment.on_root(lambda: (inputs.optics, inputs.layout, inputs.edge_weights, inputs.truth))
    experiment.on_root(lambda: (inputs.band_optics, inputs.spectra, inputs.backdrop))
    record.lap("mesh")
    wanted = _what_to_fit(experiment)
    instrument = experiment.instrument
    record.lap("domain")
    measured = experiment.measured
    record.lap("readings")
    modulation, lifetimes = measured.frames[0].modulation, experiment.case.data.lifetimes
    require_suitable_light(modulation is not None, lifetimes, solver)
    with experiment.model(
        measured.channels, field_precision(experiment), False, modulation
    ) as stated:
        record.lap("light")
        frames, *further = (_frames(experiment, band, stated) for band in experiment.bands)
        chosen, first = _first_lit(frames, stated)
        if (turned := in_our_convention(frames, stated, chosen)) is not frames:
            frames, first = turned, inspect(turned[chosen], stated)
        sightlines = (
            experiment.from_root(lambda: Sightlines.of(instrument, measured.channels))
            if isinstance(instrument, Cameras) and wanted.geometry != "none"
            else None
        )
        optics, first = fit_frame(stated, first, wanted, experiment.labels, sightlines)
        with optics:
            if optics.model is not stated:
                stated.close()
            is_unchecked = first.agreement is None and stated.has_excitation
            if is_unchecked and not (first.mixed_up or first.frame.attenuated):
                lack = "Ratios alone" if first.ratios.excitation is None else "So few readings"
                if wanted.guessed:
                    raise Missing(f"optics.mua, in 1/mm. {lack} allow no fit")
                logger.info("%s allow no check and no fit of the optics: they must be right", lack)
            bands = [
                [
                    replace(
                        moved_frame(frame, stated, optics.model),
                        attenuated=first.frame.attenuated,
                        dark=first.frame.dark,
                    )
                    for frame in band
                ]
                for band in (frames, *further)
            ]
            with with_bands(experiment, optics.model, optics.applied) as model:
                record.lap("optics")
                yield Prepared(optics, model, bands, chosen, first)


def _frames(experiment: Experiment, band: Measured, model: ForwardModel) -> list[Frame]:
    blank, frames = band.blank and plain(experiment, band.blank), list[Frame]()
    robust, lifetimes = bool(experiment.resolved.solver.robust), experiment.case.data.lifetimes
    for readings in band.frames:
        layout = ChannelLayout.of(model, readings.emission, band.channels.groups)
        if frames and np.array_equal(layout.present, frames[-1].layout.present):
            layout = frames[-1].layout  # It keeps the neighbours that it has found.
        own = plain(experiment, readings)
        frames.append(Frame(own, layout, band.settings, blank, robust, lifetimes))
    return frames


def _first_lit(frames: list[Frame], model: ForwardModel) -> tuple[int, Inspection]:
    """The first frame whose excitation can be fitted, or else the first of all."""
    first = None
    for number, frame in enumerate(frames):
        found = inspect(frame, model)
        first = first or found
        if found.agreement and not found.mixed_up:
            if number:
                logger.info("The optics are fitted to frame %d, the first sound one", number + 1)
            return number, found
    assert first is not None
    return 0, first


def field_precision(experiment: Experiment) -> Precision:
    """Cholesky is the exact reference; beside a V-cycle, single precision's error is nothing."""
    solver = experiment.resolved.solver
    exact = solver.priorconditioner in ("cholesky", "none")
    return "double" if exact and solver.precision == "auto" else solver.precision


def _what_to_fit(experiment: Experiment) -> Wanted:
    case = experiment.resolved
    if not case.has_excitation:
        return Wanted("none", "none", any_light=False)
    if case.solver.method == "auto":
        guessed = experiment.from_root(lambda: experiment.inputs.guesses_mua)
        return Wanted(case.optics.fit, case.geometry.fit, case.optics.light == "auto", guessed)
    asked = {
        "optics.fit": case.optics.fit not in ("auto", "none"),
        "geometry.fit": case.geometry.fit not in ("auto", "none"),
        "instrument.bleed_through": case.instrument.bleed_through == "fit",
        "instrument.gains": case.instrument.gains == "fit",
    }
    for key in (key for key, fitted in asked.items() if fitted):
        raise InputError(f'{key} asks for a fit, but solver.method = "paper" fits nothing')
    return Wanted("none", "none", any_light=False)


def plain(experiment: Experiment, readings: Readings) -> Readings:
    """Without NIRFAST's calibration. Collective."""
    return as_ratios(readings, experiment.nirfast_excitation) if readings.calibrated else readings
