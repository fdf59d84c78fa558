"""A case's bands and dyes, on a model of one band."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from fdot_prior.arrays import Floats
from fdot_prior.case.bands import DyeSettings
from fdot_prior.errors import InputError
from fdot_prior.instrument.corrections import Corrections
from fdot_prior.instrument.ratio import born_ratios
from fdot_prior.light.forward_model import ForwardModel
from fdot_prior.light.optics import Optics
from fdot_prior.light.spectral_model import SpectralModel
from fdot_prior.workflow.experiment import Experiment

logger = logging.getLogger(__name__)


@contextmanager
def with_bands(
    experiment: Experiment,
    model: ForwardModel,
    fitted: Callable[[Optics], Optics] = lambda optics: optics,
    true: bool = False,
) -> Iterator[ForwardModel]:
    """`model` itself, if the case has no bands. `fitted` does to optics what the fit did to the
    excitation's. Collective."""
    case, inputs = experiment.case, experiment.inputs
    if not case.bands:
        yield model
        return

    def optics(band: int) -> Optics:
        return inputs.with_organs(inputs.band_optics[band]) if true else inputs.band_optics[band]

    shared = experiment.from_root(lambda: [own is inputs.optics[1] for own in inputs.band_optics])
    bands = {
        band.name: None if shared[k] else fitted(experiment.distributed(partial(optics, k)))
        for k, band in enumerate(case.bands)
    }
    with SpectralModel(model, bands, {"dye": np.ones(len(bands))}) as flat:
        stated = experiment.from_root(lambda: inputs.spectra)
        if case.dyes:
            flat.use_spectra(
                {
                    dye.name: stated[dye.name]
                    if dye.name in stated
                    else _of_control(experiment, flat)
                    for dye in case.dyes
                }
            )
        for dye, spectrum in zip(case.dyes, flat.spectra, strict=False):
            _tell(dye, spectrum)
        yield flat


def _of_control(experiment: Experiment, flat: SpectralModel) -> Floats:
    """The bands fade differently, so each is first divided by the readings of a uniform dye."""
    uniform = flat.matvec(np.ones(flat.shape[1])).reshape(len(flat.bands), -1)
    ratios = []
    for band in experiment.bands:
        assert band.control is not None
        known = Corrections(band.settings, band.channels.groups)
        ratios.append(born_ratios(band.control, known).values)
    yields = np.divide(ratios, uniform, out=np.full(uniform.shape, np.nan), where=uniform > 0)
    yields = yields[:, yields.sum(axis=0) > 0]
    if not yields.size:
        raise InputError("the bands' controls have no channel in common that shows light")
    shares = np.median(yields / yields.sum(axis=0), axis=1).clip(min=0)
    return np.asarray(shares / shares.max())


def _tell(dye: DyeSettings, spectrum: Floats) -> None:
    if not isinstance(dye.spectrum, tuple):
        origin = dye.spectrum.name if isinstance(dye.spectrum, Path) else "the control"
        shares = ", ".join(f"{share:.3g}" for share in spectrum)
        logger.info("From %s, the spectrum of %s is [%s]", origin, dye.name, shares)
