"""A camera's excitation and emission stacks, with their dark frames and exposure times."""

import logging
from pathlib import Path

import numpy as np

from fdot_prior.arrays import Bools, Floats
from fdot_prior.errors import InputError, Missing, bad_input
from fdot_prior.findings import report
from fdot_prior.instrument.camera import sensor
from fdot_prior.instrument.camera.sensor import Stack
from fdot_prior.instrument.camera.settings import CameraSettings, StackSettings
from fdot_prior.instrument.readings import Readings
from fdot_prior.io.readings.images import read_stack, stack_folder
from fdot_prior.io.readings.units import NANOSECONDS, size_of
from fdot_prior.io.tables.delimited import read_delimited
from fdot_prior.io.tables.vocabulary import Vocabulary

logger = logging.getLogger(__name__)

WAVELENGTHS = ("excitation", "emission")
EXPOSURE_TABLE = "exposure_times.csv"
# Every name that `write_stacks` can write.
STACK_FILES = (*(f"{w}.{kind}" for w in WAVELENGTHS for kind in ("tif", "npy")), EXPOSURE_TABLE)
# Sensors of 10, 12 and 14 bits store their counts in 16, at the low end or at the high end.
SENSOR_LIMITS = (0x03FF, 0x0FFF, 0x3FFF, 0xFFC0, 0xFFF0, 0xFFFC)


def camera_readings(
    settings: CameraSettings,
    excitation_path: Path,
    emission_path: Path,
    usable: Bools,
    missed: Bools | None = None,
) -> Readings:
    """The corrected count rates of each pixel that is `usable` and well exposed.

    `usable` is (images, rows, columns) after binning, and so is `missed`: the pixels that miss the
    body, which show the dark level where the case gives none.
    `dropped` counts only the usable pixels.
    """
    shape = (len(usable), settings.pixels[1], settings.pixels[0])
    # Frames of a series may share an excitation, and each have a folder with its own times.
    tables = [stack_folder(path) / EXPOSURE_TABLE for path in (excitation_path, emission_path)]
    tables = [table for table in tables if table.exists() and settings.excitation.exposure is None]
    if tables:
        logger.info("Exposure times are from %s", " and ".join(dict.fromkeys(map(str, tables))))
    defaults = dict(zip(WAVELENGTHS, tables[:1] + tables[-1:], strict=False))

    signals: list[sensor.Signal] = []
    times: dict[str, Floats] = {}
    for name, path in zip(WAVELENGTHS, (excitation_path, emission_path), strict=True):
        stack = case_stack(path, settings, shape)
        # After the stack, which says more about a wrong number of images.
        times = times or _exposures(settings, defaults, len(usable))
        signals.append(_signal(path, stack, name, times[name], settings, missed))
    readings = sensor.pixel_readings(signals[0], signals[1], usable, settings)

    if not len(readings.emission):
        causes = ", ".join(f"{cause}: {count}" for cause, count in readings.dropped.items())
        advice = "check camera.min_excitation, camera.saturation and the dark frames"
        raise bad_input(excitation_path, f"no pixel on the body is usable ({causes}); {advice}")
    if readings.sigma is not None:
        logger.info("Pixels are weighted by their shot and read noise, as measured in the stacks")
    if empty := np.setdiff1d(np.arange(len(usable)), readings.addresses[:, 0]).tolist():
        report(
            "empty-images",
            "doubtful",
            f"{excitation_path}: {len(empty)} of the {len(usable)} images have no usable pixel; "
            f"the first is image {empty[0] + 1}. Check its exposure, and that it shows the body",
        )
    return readings


def radiance_readings(
    settings: CameraSettings, path: Path, usable: Bools, missed: Bools
) -> Readings:
    """The same for bioluminescence, as exitance in photons/s/mm²."""
    stack = case_stack(path, settings, (len(usable), settings.pixels[1], settings.pixels[0]))
    signal = _signal(
        path, stack, "emission", _counts_per_exitance(settings, len(usable)), settings, missed
    )
    readings = sensor.absolute_readings(signal, usable, settings)
    if not len(readings.emission):
        raise bad_input(path, "no pixel on the body is usable; check camera.saturation")
    return readings


def _counts_per_exitance(settings: CameraSettings, images: int) -> Floats:
    """Skin is a Lambertian source: its exitance is pi times its radiance."""
    if settings.calibration is None:
        raise Missing(
            "camera.calibration, the radiance in photons/s/cm²/sr that gives one count in a "
            "second. It is 1 if the images hold that radiance already"
        )
    times = _exposures(settings, {}, images)["emission"]
    if isinstance(table := settings.emission.exposure, Path) and (
        unit := _read_times(table, "emission")[1]
    ):
        times = times * size_of(table, "a time", unit, NANOSECONDS) / NANOSECONDS["s"]
    return times / (np.pi * settings.calibration / 100)


def _signal(
    path: Path,
    stack: Stack,
    name: str,
    times: Floats,
    settings: CameraSettings,
    missed: Bools | None,
) -> sensor.Signal:
    taken: StackSettings = getattr(settings, name)
    if settings.ceiling is None:
        _warn_of_clipping(path, stack)
    signal = sensor.correct(stack, _dark(settings, name, stack.shape), times, settings)
    if missed is not None and "dark" not in taken.model_fields_set:
        _take_off_bias(path, name, signal.counts, missed)
    return signal


def _take_off_bias(path: Path, name: str, counts: Floats, missed: Bools) -> None:
    if (found := sensor.level_beside(counts, missed)) is None:
        return
    levels, is_own = found
    seen = f"{path}: the pixels beside the body show about {np.median(levels):.4g} counts"
    if is_own:
        counts -= levels[:, None, None]
        cure = f"That is taken off as the dark level, unless you give camera.{name}.dark"
        report("camera-bias", "note", f"{seen}. {cure}")
    else:
        cause = "They are uneven, or brighter than the body, so nothing is taken off"
        report(
            "light-beside-body",
            "doubtful",
            f"{seen}. {cause}. Give camera.{name}.dark, even if it is 0",
        )


def write_stacks(
    folder: Path,
    settings: CameraSettings,
    excitation: Floats,
    emission: Floats,
    noise: float | None,
    seed: int,
) -> dict[str, Path]:
    """Write the stacks that the camera would record of these exitances.

    Args:
        excitation, emission: (images, rows, columns), not binned, and zero off the body.
        noise: The relative standard deviation of each binned emission.

    Returns:
        The files: "excitation", "emission" and, unless `settings` has the times, "exposure".
    """
    rng = np.random.default_rng(seed)
    if noise:
        emission = sensor.with_relative_noise(emission, noise, settings.binning, rng)
    # A coarse mesh can undershoot, and negative excitation would be read as noise.
    excitation = excitation.clip(min=0)
    light = {"excitation": excitation, "emission": emission + settings.bleed_through * excitation}
    darks = {name: _dark(settings, name, excitation.shape) for name in WAVELENGTHS}
    gains = _gains(settings, light, darks)

    files = {}
    for name in WAVELENGTHS:
        stack = sensor.record(light[name] * gains[name][:, None, None], darks[name], settings, rng)
        files[name] = _write_stack(folder / name, stack, settings.simulate.format)
    if settings.excitation.exposure is None:
        files["exposure"] = folder / EXPOSURE_TABLE
        table = np.column_stack([gains[name] for name in WAVELENGTHS])
        np.savetxt(files["exposure"], table, "%.10g", ",", header=",".join(gains), comments="")
    return files


def write_radiance(
    folder: Path, settings: CameraSettings, exitance: Floats, noise: float | None, seed: int
) -> None:
    """The stack that a calibrated camera would record of bioluminescence."""
    rng = np.random.default_rng(seed)
    light = sensor.with_relative_noise(exitance, noise or 0.0, settings.binning, rng)
    light *= _counts_per_exitance(settings, len(light))[:, None, None]
    stack = sensor.record(light, _dark(settings, "emission", light.shape), settings, rng)
    _write_stack(folder / "emission", stack, settings.simulate.format)


def _gains(
    settings: CameraSettings, light: dict[str, Floats], darks: dict[str, Stack]
) -> dict[str, Floats]:
    """Counts per unit of exitance, for each image of each wavelength."""
    simulated = settings.simulate
    ceiling = min(settings.ceiling or 65535, 65535)
    longest, times = {}, _exposures(settings, {}, len(light["emission"]))
    for name in WAVELENGTHS:
        dark = darks[name]
        if dark.max() >= ceiling:
            cause = f"its {dark.max():g} counts leave no room below the sensor's {ceiling:g}"
            raise InputError(f"camera.{name}.dark: {cause}")
        if dark.min() < 3 * simulated.read_noise:
            report(
                "simulated-dark",
                "doubtful",
                f"camera.{name}.dark is under three times the read noise: counts are cut off at "
                "zero, which biases faint pixels",
            )
        peak = simulated.fill * (ceiling - float(dark.max()))
        longest[name] = sensor.longest_exposures(light[name], peak)

    # Floats keep faint images exact, unless they sit on a dark level.
    limited_range = simulated.full_scale or any(dark.any() for dark in darks.values())
    if settings.excitation.exposure is None and limited_range:
        return {name: np.nan_to_num(longest[name], posinf=1.0) for name in WAVELENGTHS}
    power = np.nan_to_num(min((longest[name] / times[name]).min() for name in times), posinf=1.0)
    return {name: power * times[name] for name in WAVELENGTHS}


def _write_stack(stem: Path, stack: Stack, file_format: str) -> Path:
    if file_format == "npy":
        np.save(path := stem.with_suffix(".npy"), stack)
    else:
        import tifffile

        tifffile.imwrite(path := stem.with_suffix(".tif"), stack, photometric="minisblack")
    return path


def case_stack(
    path: Path, settings: CameraSettings, shape: tuple[int, int, int], *, or_one: bool = False
) -> Stack:
    """`read_stack`, for files that may be named by the angles of the rotation stage."""
    angles = settings.rotation.angles if settings.rotation else None
    return read_stack(
        path, shape, or_one=or_one, angles=angles if isinstance(angles, tuple) else ()
    )


def _dark(settings: CameraSettings, name: str, shape: tuple[int, int, int]) -> Stack:
    dark = getattr(settings, name).dark
    if isinstance(dark, Path):
        return case_stack(dark, settings, shape, or_one=True)
    return np.array(dark)


def _exposures(settings: CameraSettings, tables: dict[str, Path], images: int) -> dict[str, Floats]:
    """By wavelength, in the excitation's unit. `tables` serve where the case gives no times."""
    times, units = {}, []
    for name in WAVELENGTHS:
        given = getattr(settings, name).exposure or tables.get(name, 1.0)
        values, unit = (
            _read_times(given, name) if isinstance(given, Path) else (np.ravel(given), None)
        )
        if len(values) not in (1, images):
            origin = given if isinstance(given, Path) else f"camera.{name}.exposure"
            raise bad_input(
                origin, f"{len(values)} exposure times, but the case has {images} images"
            )
        times[name] = np.broadcast_to(values, images)
        units.append(unit)
    if all(units) and len(set(units)) > 1:
        first, second = (size_of(Path(str(given)), "a time", str(u), NANOSECONDS) for u in units)
        times["emission"] = times["emission"] * (second / first)
    return times


def _read_times(path: Path, name: str) -> tuple[Floats, str | None]:
    """The times, and their unit if the heading has one."""
    table = read_delimited(path, Vocabulary(dict.fromkeys(WAVELENGTHS, ""), [{name}]))
    if name not in table.columns:
        raise table.fault(f"the table needs a column headed {name}")
    (times,) = table.numbers([table.columns[name]])
    if (wrong := np.flatnonzero(~(np.isfinite(times) & (times > 0)))).size:
        raise table.fault(f"the exposure time under {name} must be positive", wrong[0])
    return times, table.unit(name)


def _warn_of_clipping(path: Path, stack: Stack) -> None:
    peak = stack.max()
    if peak in SENSOR_LIMITS and (count := np.count_nonzero(stack == peak)) > 1:
        report(
            "clipped-pixels",
            "doubtful",
            f"{path}: {count} pixels stop at {peak:.0f} counts. If that is the sensor's limit, "
            "set camera.saturation",
        )
