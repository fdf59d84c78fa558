"""The channels of an experiment, for fibres and for cameras alike, and what was read on them."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import vstack

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.errors import InputError, Missing
from fdot_prior.instrument.camera.geometry import Shot
from fdot_prior.instrument.camera.settings import CameraSettings
from fdot_prior.instrument.camera.view import View, look_all
from fdot_prior.instrument.readings import Readings
from fdot_prior.io.readings.camera import camera_readings
from fdot_prior.io.readings.images import stack_exists
from fdot_prior.light.coupling import Pixels
from fdot_prior.light.optics import Optics, boundary_coefficient
from fdot_prior.light.optodes import Optodes
from fdot_prior.mesh.surface import Surface
from fdot_prior.workflow.experiment import Experiment
from fdot_prior.workflow.inputs import Inputs

# NIRFAST turns every source by 0.15 radians, and keeps the real part of continuous light.
NIRFAST_SOURCE_STRENGTH = math.cos(0.15)


@dataclass(frozen=True, eq=False)
class Channels:
    """What the forward model must predict.

    Attributes:
        pairs: Each channel's source, and its place among `detectors`.
        frames: The readings of each frame, with the channel of each reading.
        image_shape: (images, rows, columns) for cameras, whose readings name image and pixel.
    """

    detectors: Optodes | Pixels
    pairs: Ints
    frames: list[tuple[Readings, Ints]]
    image_shape: tuple[int, int, int] | None = None


def measured_channels(experiment: Experiment) -> Channels:
    """The channels that the case's data files hold. Collective."""
    inputs, camera = experiment.inputs, experiment.case.camera
    if camera is None:
        return experiment.from_root(lambda: _fibre_channels(inputs))
    surface = experiment.domain.surface
    return experiment.from_root(lambda: _camera_channels(inputs, camera, surface))


def listed_pairs(inputs: Inputs) -> Ints:
    """The pairs that a link table switches on, or else all of them."""
    layout = inputs.layout
    assert layout.detectors is not None
    if layout.links is not None:
        return layout.links.pairs[layout.links.active]
    return np.indices((len(layout.sources), len(layout.detectors))).reshape(2, -1).T


def _fibre_channels(inputs: Inputs) -> Channels:
    """Frames may lack different pairs, so the model gets every pair that any of them has."""
    detectors, frames = inputs.layout.detectors, inputs.frames
    assert detectors is not None
    keys = []
    for frame in frames:
        pair = frame.pairs[:, 0] * len(detectors) + frame.pairs[:, 1]
        repeat = np.arange(len(pair)) - np.searchsorted(pair, pair)
        keys.append(pair.astype(np.int64) << 24 | repeat)
    union = np.unique(np.concatenate(keys))
    pairs = np.column_stack(np.divmod(union >> 24, len(detectors)))
    places = [np.searchsorted(union, key) for key in keys]
    return Channels(detectors, pairs, list(zip(frames, places, strict=True)))


def _camera_channels(inputs: Inputs, camera: CameraSettings, surface: Surface) -> Channels:
    data = inputs.case.data
    if data.file is not None:
        raise InputError("with [camera], the stacks are data.excitation and data.emission")
    if data.excitation is None or data.emission is None:
        raise Missing("data.excitation and data.emission, the image stacks")
    for key, stack in (("excitation", data.excitation), ("emission", data.emission)):
        if not stack_exists(stack):
            raise Missing(f"the images of data.{key}; there is no such file as {stack}")
    shots = inputs.shots
    views = look_all(shots, surface.points, surface.facets, camera.grazing_limit, camera.binning)
    usable = np.array([view.usable for view in views])
    readings = camera_readings(camera, data.excitation, data.emission, usable)
    masked = {
        "pixel misses the body": sum(int(view.missed.sum()) for view in views),
        "pixel grazes the surface": sum(int(view.grazing.sum()) for view in views),
    }
    readings = replace(readings, dropped=masked | readings.dropped)
    pixels, pairs = _pixel_channels(shots, views, readings.pairs, surface)
    images, rows, columns = usable.shape
    return Channels(pixels, pairs, [(readings, np.arange(len(pairs)))], (images, rows, columns))


def visible_channels(
    shots: list[Shot], surface: Surface, grazing_limit: float, binning: int
) -> tuple[Bools, Pixels, Ints]:
    """Which pixels see the body, whatever the stacks hold, and their detectors and pairs."""
    views = look_all(shots, surface.points, surface.facets, grazing_limit, binning)
    seen = np.array([view.usable for view in views])
    return seen, *_pixel_channels(shots, views, np.argwhere(seen.reshape(len(seen), -1)), surface)


def _pixel_channels(
    shots: list[Shot], views: list[View], image_pixels: Ints, surface: Surface
) -> tuple[Pixels, Ints]:
    """The detectors and the pairs for rows of (image, pixel). Equal views share their pixels."""
    distinct = {view: number for number, view in enumerate(dict.fromkeys(views))}
    image, pixel = image_pixels.T
    first_pixel = np.array([distinct[view] for view in views]) * views[0].missed.size
    used, detector = np.unique(first_pixel[image] + pixel, return_inverse=True)
    points = vstack([view.detection for view in distinct], format="csr")[used]
    source = np.array([shot.source for shot in shots])[image]
    return Pixels(points, points @ surface.points), np.column_stack([source, detector])


def calibration(optics: Optics, excitation: Floats) -> Floats:
    """NIRFAST's own excitation reading, by which its calibrated amplitudes were multiplied.

    It reads the fluence, which is 2 zeta times our exitance.
    """
    zeta = boundary_coefficient(float(np.median(optics.refractive_index)), optics.zeta)
    return NIRFAST_SOURCE_STRENGTH * 2 * zeta * np.where(excitation > 0, excitation, np.nan)
