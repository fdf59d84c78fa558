"""The data files of a case, read and written, for fibres and for cameras."""

import logging
from dataclasses import replace
from pathlib import Path
from shlex import quote

import numpy as np

from fdot_prior.case.bands import MOST_BANDS, file_stem
from fdot_prior.case.sections import Case, DataSettings
from fdot_prior.errors import InputError, Missing, bad_input
from fdot_prior.instrument.camera.cameras import Cameras
from fdot_prior.instrument.fibres import Fibres
from fdot_prior.instrument.interface import Instrument
from fdot_prior.instrument.readings import Readings
from fdot_prior.instrument.simulation import detected
from fdot_prior.io.layout import for_band
from fdot_prior.io.readings.absolute import read_absolute
from fdot_prior.io.readings.camera import (
    STACK_FILES,
    WAVELENGTHS,
    camera_readings,
    radiance_readings,
    write_radiance,
    write_stacks,
)
from fdot_prior.io.readings.images import stack_exists
from fdot_prior.io.readings.reader import read_matrix_pair, read_readings
from fdot_prior.io.tables.writer import write_csv, write_modulated, write_readings

logger = logging.getLogger(__name__)

DATA_FILE = "data.csv"


def read_frames(
    instrument: Instrument, data: DataSettings, like: Readings | None = None
) -> list[Readings]:
    """One frame, or one for each file of a time series. All have the frequencies of `like`."""
    if isinstance(instrument, Cameras):
        return _camera_frames(instrument, data)
    assert isinstance(instrument, Fibres)
    optodes = instrument.sources, instrument.detectors
    columns = data.columns.model_dump(exclude_none=True) if data.columns else None
    if data.kind == "bioluminescence" and (named := data.file or data.emission):
        listed = [named] if isinstance(named, Path) else named
        return [read_absolute(file, instrument.detectors, columns) for file in listed]
    if data.pairs:
        if data.frequency or (like and like.modulation):
            raise InputError("phases go with their amplitudes in one file, data.file")
        return [read_matrix_pair(*pair, *optodes) for pair in data.pairs]
    if data.file is None:
        raise Missing("data.file, the readings")
    files = [data.file] if isinstance(data.file, Path) else data.file
    dark = [name for name in WAVELENGTHS if instrument.settings.level("dark", name) is not None]
    frames: list[Readings] = []
    for file in files:
        frequencies = tuple(filter(None, _frequencies(like))) if like else data.frequencies
        frames.append(
            read_readings(file, *optodes, instrument.links, columns, frequencies or None, dark)
        )
        like = like or frames[0]
        if _frequencies(frames[-1]) != _frequencies(like):
            raise bad_input(
                file, "this holds another kind of light than the first file of data.file"
            )
    return frames


def _frequencies(readings: Readings) -> list[float]:
    return readings.modulation.frequencies.tolist() if readings.modulation else []


def read_blank(instrument: Instrument, data: DataSettings, like: Readings) -> Readings | None:
    """The measurement without dye. It is read as the data is."""
    if data.blank is None:
        return None
    keys: dict[str, Path | None]
    if not isinstance(data.blank, Path):
        keys = {"file": None, "excitation": data.blank.excitation, "emission": data.blank.emission}
    elif isinstance(instrument, Cameras):
        keys = {"excitation": data.pairs[0][0], "emission": data.blank}
    else:
        keys = {"file": data.blank, "excitation": None, "emission": None}
    return read_frames(instrument, data.model_copy(update=keys), like)[0]


def _camera_frames(cameras: Cameras, data: DataSettings) -> list[Readings]:
    wavelengths = WAVELENGTHS[data.kind == "bioluminescence" :]
    keys = " and ".join(f"data.{name}" for name in wavelengths)
    if data.file is not None:
        raise InputError(f"with [camera], the stacks are {keys}")
    if not data.pairs:
        raise Missing(f"{keys}, the image stacks")
    for pair in data.pairs:
        for key, stack in zip(wavelengths, pair[-len(wavelengths) :], strict=True):
            if not stack_exists(stack):
                raise Missing(f"the images of data.{key}; there is no such file as {stack}")
    masks = cameras.usable, np.array([view.missed for view in cameras.views])
    frames = (
        camera_readings(cameras.camera, *pair, *masks)
        if data.kind == "fluorescence"
        else radiance_readings(cameras.camera, pair[1], *masks)
        for pair in data.pairs
    )
    return [replace(frame, dropped=cameras.masked | frame.dropped) for frame in frames]


def frame_files(case: Case) -> tuple[str, ...]:
    """Every name that `write_bands` can write, outside the folders of a camera's bands."""
    if case.bands:
        return () if case.camera else tuple(f"{file_stem(band.name)}.csv" for band in case.bands)
    return STACK_FILES if case.camera else (DATA_FILE,)


def write_bands(folder: Path, instrument: Instrument, bands: list[Readings], case: Case) -> None:
    """A band has a table by its name, or a folder of stacks. Each has noise of its own."""
    if not case.bands:
        return write_frame(folder / DATA_FILE, instrument, bands[0], case.data)
    for number, (own, light) in enumerate(zip(case.by_band, bands, strict=True)):
        stem, seed = file_stem(case.bands[number].name), MOST_BANDS * case.data.seed + number
        file = folder / stem / DATA_FILE if case.camera else folder / f"{stem}.csv"
        file.parent.mkdir(exist_ok=True)
        write_frame(
            file, for_band(instrument, own), light, own.data.model_copy(update={"seed": seed})
        )
    return None


def write_frame(file: Path, instrument: Instrument, light: Readings, data: DataSettings) -> None:
    """Write what the instrument would record of `light`, which has its unprocessed addresses.

    A camera's stacks go beside `file`.
    """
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
        if light.absolute:
            write_radiance(file.parent, instrument.camera, glowing, data.noise, data.seed)
        else:
            write_stacks(file.parent, instrument.camera, lit, glowing, data.noise, data.seed)
        return
    assert isinstance(instrument, Fibres)
    ids = instrument.sources.ids, instrument.detectors.ids
    if light.modulation is not None:
        write_modulated(file, *ids, light.addresses, light.modulation)
        return
    groups = instrument.channels(light.addresses).groups
    excitation, emission = detected(
        light, instrument.settings, groups, data.noise or 0.0, data.seed
    )
    if light.absolute:
        detectors = np.array(ids[1])[light.addresses[:, 1]]
        write_csv(file, {"detector": detectors, "emission (photons/s/mm2)": emission})
    else:
        write_readings(file, *ids, light.addresses, excitation, emission)


def tell_how_to_read(case: Case, files: list[Path]) -> None:
    """Of simulated image stacks that a case without bands does not name."""
    data = case.data
    stacks = {file.stem: file for file in files if file.stem in WAVELENGTHS and not case.bands}
    named = {key: path.resolve() for key in stacks if isinstance(path := getattr(data, key), Path)}
    if named != {key: file.resolve() for key, file in stacks.items()}:
        keys = " ".join(
            f"--set {quote(f'data.{key}={stacks[key]}')}" for key in sorted(stacks, reverse=True)
        )
        logger.info("The case does not name these stacks. To reconstruct from them, add %s", keys)
