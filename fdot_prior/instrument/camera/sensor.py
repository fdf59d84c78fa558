"""From a sensor's counts to readings, and from exitance to counts."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_erosion

from fdot_prior.arrays import Bools, Floats
from fdot_prior.instrument.camera.pixel_noise import FEWEST, MEDIAN_SIZE, count_variances
from fdot_prior.instrument.camera.settings import CameraSettings
from fdot_prior.instrument.readings import Readings

# (images, rows, columns), of integers or floats.
Stack = NDArray[np.integer | np.floating]

# The default floor of the excitation is a signal ten times its noise: 100 counts, in shot noise.
SIGNAL_TO_NOISE = 10


@dataclass(frozen=True, eq=False)
class Signal:
    """One wavelength's binned images.

    Attributes:
        counts: Each bin's mean above the dark frame.
        saturated: The bins that hold a saturated pixel.
        times: (images, 1, 1), the exposure times.
        stored_as: The type of the stack's pixels.
    """

    counts: Floats
    saturated: Bools
    times: Floats
    stored_as: np.dtype[np.integer | np.floating]


def correct(stack: Stack, dark: Stack, times: Floats, settings: CameraSettings) -> Signal:
    """Subtract `dark`, which broadcasts to the stack, and bin."""
    whole = stack.dtype.kind in "iu"
    level = min(settings.ceiling or np.inf, np.iinfo(stack.dtype.str).max if whole else np.inf)
    n = settings.binning
    counts, saturated = [], []
    # One image at a time, since a whole stack in double precision may not fit in memory.
    for image, dark_frame in zip(stack, np.broadcast_to(dark, stack.shape), strict=True):
        with np.errstate(invalid="ignore"):
            counts.append(_bins(image.astype(float) - dark_frame, n).mean(axis=(1, 3)))
        saturated.append(_bins(image >= level, n).any(axis=(1, 3)))
    return Signal(np.array(counts), np.array(saturated), times[:, None, None], stack.dtype)


def level_beside(counts: Floats, missed: Bools) -> tuple[Floats, bool] | None:
    """Each image's counts beside the body, and whether they are the sensor's own, not light.

    The sensor's are even but for noise, and the body is nowhere darker. None if the darkest
    pixels are near zero, since the sensor then adds nothing.
    """
    rows = []
    for image, off in zip(counts, missed, strict=True):
        far = binary_erosion(off, iterations=2, border_value=1) & np.isfinite(image)
        values, body = image[far], image[~off & np.isfinite(image)]
        if len(values) < FEWEST or not len(body):
            rows.append([np.nan] * 5)
            continue
        noise = np.median(np.abs(np.diff(values))) / MEDIAN_SIZE / np.sqrt(2)
        least, low, middle, high = np.quantile(values, [0.02, 0.25, 0.5, 0.75])
        # A mean of the middle half is not rounded to whole counts, as a median is.
        level = np.sort(values)[len(values) // 4 : -(len(values) // 4)].mean()
        dimmest = np.quantile(body, 0.02)
        rows.append([level, noise, high - low, middle - dimmest, min(least, dimmest)])
    table = np.array(rows)
    if np.isnan(table).all():
        return None
    level, noise, spread, over_body, darkest = np.nanmedian(table, axis=0)
    is_own = max(spread, over_body) <= 3 * noise + 0.01 * level
    if not (level > noise if is_own else darkest > max(3 * noise, 0.1 * level)):
        return None
    return np.nan_to_num(table[:, 0], nan=level), bool(is_own)


def pixel_readings(
    excitation: Signal, emission: Signal, usable: Bools, settings: CameraSettings
) -> Readings:
    """The count rates of each `usable` pixel that was well exposed."""
    floor = _noise_floor(excitation) if settings.min_excitation is None else settings.min_excitation
    faults = {
        "saturated": excitation.saturated | emission.saturated,
        "not finite": ~(np.isfinite(excitation.counts) & np.isfinite(emission.counts)),
        "too little excitation": (excitation.counts < floor) | (excitation.counts <= 0),
    }
    kept, dropped = _sound(usable, faults)
    return Readings(
        addresses=np.argwhere(kept.reshape(len(kept), -1)),
        emission=(emission.counts / emission.times)[kept],
        excitation=(excitation.counts / excitation.times)[kept],
        sigma=_emission_deviations(excitation, emission, kept, settings.binning),
        dropped=dropped,
    )


def absolute_readings(signal: Signal, usable: Bools, settings: CameraSettings) -> Readings:
    """The same for light that has no excitation."""
    faults = {"saturated": signal.saturated, "not finite": ~np.isfinite(signal.counts)}
    kept, dropped = _sound(usable, faults)
    counted = signal.stored_as.kind in "iu"
    variance = count_variances(signal.counts, settings.binning) if counted else None
    return Readings(
        addresses=np.argwhere(kept.reshape(len(kept), -1)),
        emission=(signal.counts / signal.times)[kept],
        sigma=None if variance is None else (np.sqrt(variance) / signal.times)[kept],
        dropped=dropped,
        absolute=True,
    )


def _sound(usable: Bools, faults: dict[str, Bools]) -> tuple[Bools, dict[str, int]]:
    """The pixels without a fault, and how many have each."""
    kept, dropped = usable.copy(), {}
    for cause, faulty in faults.items():
        if count := int(np.count_nonzero(kept & faulty)):
            dropped[cause] = count
        kept &= ~faulty
    return kept, dropped


def _emission_deviations(
    excitation: Signal, emission: Signal, kept: Bools, binning: int
) -> Floats | None:
    """The sensor's noise in each kept emission, with what the excitation's adds to their ratio.

    Only integers are known to be counts."""
    variances = []
    for signal in (excitation, emission):
        counted = signal.stored_as.kind in "iu"
        if not counted or (variance := count_variances(signal.counts, binning)) is None:
            return None
        variances.append(variance[kept])
    lit, glow = excitation.counts[kept], emission.counts[kept]
    times = np.broadcast_to(emission.times, kept.shape)[kept]
    return np.sqrt(variances[1] + (glow / lit) ** 2 * variances[0]) / times


def _bins(image: Stack, n: int) -> Stack:
    rows, columns = image.shape[0] // n, image.shape[1] // n
    return image[: rows * n, : columns * n].reshape(rows, n, columns, n)


def _noise_floor(signal: Signal) -> Floats | float:
    if signal.stored_as.kind in "iu":
        return min(SIGNAL_TO_NOISE**2, np.iinfo(signal.stored_as.str).max // 25)
    # Floats have no unit, and faint may still be exact. Only values below zero prove noise.
    negatives = (image[image < 0] for image in signal.counts)
    noise = [-np.median(below) / MEDIAN_SIZE if len(below) >= 10 else 0 for below in negatives]
    return SIGNAL_TO_NOISE * np.array(noise)[:, None, None]


def with_relative_noise(light: Floats, noise: float, n: int, rng: np.random.Generator) -> Floats:
    """One Gaussian factor for each n x n bin, so that binning does not average `noise` away."""
    images, rows, columns = light.shape
    factors = rng.normal(1, noise, (images, rows // n + 1, columns // n + 1))
    return light * factors[:, np.arange(rows)[:, None] // n, np.arange(columns) // n]


def longest_exposures(light: Floats, counts: float) -> Floats:
    """The time in which each image's brightest pixel gathers `counts`. Infinite if dark."""
    with np.errstate(divide="ignore"):
        return counts / light.max(axis=(1, 2)).clip(min=0)


def record(
    signal: Floats, dark: Stack, settings: CameraSettings, rng: np.random.Generator
) -> Stack:
    """The stack that the sensor stores for a mean `signal`. One count is one photoelectron."""
    sensor = settings.simulate
    if sensor.full_scale is None:
        return (signal + dark).astype(np.float32)
    counts = rng.poisson(signal.clip(min=0)) + rng.normal(dark, sensor.read_noise, signal.shape)
    return counts.round().clip(0, sensor.full_scale).astype(np.uint16)
