"""`simulate`: from a case's phantom to the readings that it would give."""

import logging
from pathlib import Path

import numpy as np

from fdot_prior.analysis.drawn_phantom import DrawnPhantom
from fdot_prior.arrays import Floats
from fdot_prior.errors import Missing
from fdot_prior.instrument.interface import Channels
from fdot_prior.instrument.modulated_simulation import recorded
from fdot_prior.instrument.readings import Readings
from fdot_prior.instrument.simulation import collected_light
from fdot_prior.io.layout import band_settings
from fdot_prior.io.readings.frames import frame_files, tell_how_to_read, write_bands
from fdot_prior.light.forward_model import ForwardModel
from fdot_prior.light.modulated_model import ModulatedModel
from fdot_prior.light.settings import Precision
from fdot_prior.light.spectral_model import SpectralModel
from fdot_prior.light.validity import doubts
from fdot_prior.workflow.context import staged_output
from fdot_prior.workflow.experiment import Experiment
from fdot_prior.workflow.spectra import with_bands

logger = logging.getLogger(__name__)


def simulate_experiment(
    experiment: Experiment, out: Path, precision: Precision = "double"
) -> list[Path]:
    case, inputs = experiment.case, experiment.inputs
    dyes = range(len(case.dyes) or 1)
    if not any(case.of_dye(dye).phantom for dye in dyes):
        raise Missing("a [phantom] to simulate")

    def recorded_channels() -> Channels:
        recorder = instrument.unprocessed()
        return recorder.channels(recorder.addresses())

    with staged_output(experiment.comm, out, frame_files(case)) as staging:
        experiment.on_root(lambda: (inputs.true_optics, inputs.layout, inputs.truth))
        experiment.on_root(lambda: (inputs.band_optics, inputs.spectra))
        instrument = experiment.instrument
        channels = experiment.from_root(recorded_channels)
        with (
            experiment.model(channels, precision, true=True) as single,
            with_bands(experiment, single, true=True) as model,
        ):
            for finding in doubts(model):
                finding.report()
            yields = [_true_yield(experiment.of_dye(dye)) for dye in dyes]
            bands = _light(experiment, model, channels, yields)
        experiment.on_root(lambda: write_bands(staging, instrument, bands, case))
        names = experiment.from_root(
            lambda: sorted(f.relative_to(staging) for f in staging.rglob("*") if f.is_file())
        )
    if case.data.noise:
        logger.info("The emission has %g %% noise (seed %d)", 100 * case.data.noise, case.data.seed)
    else:
        logger.info("No relative noise is added; data.noise would add some")
    files = [out / name for name in names]
    tell_how_to_read(case, files)
    return files


def _true_yield(experiment: Experiment) -> Floats:
    if experiment.case.phantom is None:
        return np.zeros(experiment.domain.size)
    return experiment.scatter(lambda: np.asarray(experiment.inputs.truth))


def _light(
    experiment: Experiment, model: ForwardModel, channels: Channels, yields: list[Floats]
) -> list[Readings]:
    """In each band. The bands share their excitation and their couplings."""
    data = experiment.case.data
    if not isinstance(model, ModulatedModel):
        dyes = (
            map(model.of_dye, range(len(yields))) if isinstance(model, SpectralModel) else [model]
        )
        signal = sum(own.matvec(h) for own, h in zip(dyes, yields, strict=True))
        emissions = np.reshape(signal * model.excitation, (len(model.bands), -1))
        lit, absolute = model.bands[0].excitation, not model.has_excitation
        return [
            collected_light(
                Readings(channels.addresses, emission, lit, absolute=absolute),
                band_settings(band),
                channels.groups,
                data.seed,
            )
            for band, emission in zip(experiment.case.by_band, emissions, strict=True)
        ]
    settings = experiment.instrument.settings
    ratios = model.ratios(yields[0], experiment.scatter(lambda: _lifetimes(experiment)))
    exact = model.frequencies, model.complex_excitation, ratios
    modulation = recorded(*exact, channels, settings, data.noise or 0.0, data.seed)
    excitation, emission = modulation.amplitudes[:, 0]
    return [Readings(channels.addresses, emission, excitation, modulation=modulation)]


def _lifetimes(experiment: Experiment) -> Floats:
    """At every node of the mesh. `phantom.lifetime` serves where a sphere has none."""
    phantom = experiment.case.phantom
    assert phantom is not None
    glows = phantom.background or phantom.tissues or phantom.skin
    if phantom.lifetime is None and (
        glows or any(s.value and s.lifetime is None for s in phantom.spheres)
    ):
        raise Missing("phantom.lifetime, or a lifetime for each sphere and no background, in ns")
    return DrawnPhantom(phantom, experiment.inputs.mesh, experiment.inputs.label_volume).lifetimes()
