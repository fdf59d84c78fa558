"""The data files of a case, read and written, for fibres and for cameras."""

import logging
from dataclasses import replace
from pathlib import Path
from shlex import quote

import numpy as np

from fdot_prior.case.sections import Case, DataSettings
from fdot_prior.errors import InputError, Missing
from fdot_prior.instrument.camera.cameras import Cameras
from fdot_prior.instrument.fibres import Fibres
from fdot_prior.instrument.interface import Instrument
from fdot_prior.instrument.readings import Readings
from fdot_prior.instrument.simulation import detected
from fdot_prior.io.readings.camera import STACK_FILES, WAVELENGTHS, camera_readings, write_stacks
from fdot_prior.io.readings.images import stack_exists
from fdot_prior.io.readings.reader import read_matrix_pair, read_readings
from fdot_prior.io.tables.writer import write_readings

logger = logging.getLogger(__name__)

DATA_FILE = "data.csv"


def read_frames(instrument: Instrument, data: DataSettings) -> list[Readings]:
    """One frame, or one for each file of a time series."""
    if isinstance(instrument, Cameras):
        return [_camera_frame(instrument, data)]
    assert isinstance(instrument, Fibres)
    optodes = instrument.sources, instrument.detectors
    if data.excitation and data.emission:
        return [read_matrix_pair(data.excitation, data.emission, *optodes)]
    if data.file is None:
        raise Missing("data.file, the readings")
    files = [data.file] if isinstance(data.file, Path) else data.file
    columns = data.columns.model_dump(exclude_none=True) if data.columns else None
    return [read_readings(file, *optodes, instrument.links, columns) for file in files]


def read_blank(instrument: Instrument, data: DataSettings) -> Readings | None:
    """The measurement without dye. It is read as the data is."""
    if data.blank is None:
        return None
    keys: dict[str, Path | None]
    if not isinstance(data.blank, Path):
        keys = {"file": None, "excitation": data.blank.excitation, "emission": data.blank.emission}
    elif isinstance(instrument, Cameras):
        keys = {"emission": data.blank}
    else:
        keys = {"file": data.blank, "excitation": None, "emission": None}
    return read_frames(instrument, data.model_copy(update=keys))[0]


def _camera_frame(cameras: Cameras, data: DataSettings) -> Readings:
    if data.file is not None:
        raise InputError("with [camera], the stacks are data.excitation and data.emission")
    if data.excitation is None or data.emission is None:
        raise Missing("data.excitation and data.emission, the image stacks")
    for key, stack in (("excitation", data.excitation), ("emission", data.emission)):
        if not stack_exists(stack):
            raise Missing(f"the images of data.{key}; there is no such file as {stack}")
    readings = camera_readings(cameras.camera, data.excitation, data.emission, cameras.usable)
    return replace(readings, dropped=cameras.masked | readings.dropped)


def frame_files(case: Case) -> tuple[str, ...]:
    """Every name that `write_frame` can write."""
    return STACK_FILES if case.camera else (DATA_FILE,)


def write_frame(folder: Path, instrument: Instrument, light: Readings, data: DataSettings) -> None:
    """Write what the instrument would record of `light`, which has its unprocessed addresses."""
    assert light.excitation is not None
    if isinstance(instrument, Cameras):
        flaws = instrument.settings.simulate
        if flaws.dark or flaws.dark_noise or flaws.saturation:
            raise InputError(
                "instrument.simulate: a camera's dark level, dark noise and saturation are "
                "camera.emission.dark, camera.simulate.read_noise and camera.simulate.fill"
            )
        columns, rows = instrument.camera.pixels
        stacks = np.zeros((2, len(instrument.shots), rows * columns))
        stacks[:, *light.addresses.T] = light.excitation, light.emission
        lit, glowing = stacks.reshape(2, -1, rows, columns)
        write_stacks(folder, instrument.camera, lit, glowing, data.noise, data.seed)
        return
    assert isinstance(instrument, Fibres)
    groups = instrument.channels(light.addresses).groups
    excitation, emission = detected(
        light, instrument.settings, groups, data.noise or 0.0, data.seed
    )
    ids = instrument.sources.ids, instrument.detectors.ids
    write_readings(folder / DATA_FILE, *ids, light.addresses, excitation, emission)


def tell_how_to_read(data: DataSettings, files: list[Path]) -> None:
    """Of simulated image stacks that the case does not name."""
    stacks = {file.stem: file for file in files if file.stem in WAVELENGTHS}
    named = {key: path.resolve() for key in stacks if (path := getattr(data, key))}
    if named != {key: file.resolve() for key, file in stacks.items()}:
        keys = " ".join(f"--set {quote(f'data.{key}={stacks[key]}')}" for key in WAVELENGTHS)
        logger.info("The case does not name these stacks. To reconstruct from them, add %s", keys)
