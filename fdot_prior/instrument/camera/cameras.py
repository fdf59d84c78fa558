"""Cameras as an instrument: each pixel that sees the body is a point detector."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import vstack

from fdot_prior.arrays import Bools, Ints
from fdot_prior.instrument.camera.geometry import Shot
from fdot_prior.instrument.camera.settings import CameraSettings
from fdot_prior.instrument.camera.shots import require_few_pixels
from fdot_prior.instrument.camera.view import View, look_all
from fdot_prior.instrument.interface import Channels, Instrument, described
from fdot_prior.light.coupling import Pixels
from fdot_prior.light.optodes import Optodes
from fdot_prior.mesh.surface import Surface


@dataclass(eq=False)
class Cameras(Instrument):
    """An address is (image, pixel), with the binned pixels counted row by row."""

    sources: Optodes
    shots: list[Shot]
    settings: CameraSettings
    surface: Surface

    def __post_init__(self) -> None:
        columns, rows = (count // self.settings.binning for count in self.settings.pixels)
        self.image_shape = (len(self.shots), rows, columns)
        self.bleed_through = self.settings.bleed_through

    @cached_property
    def views(self) -> list[View]:
        limit, binning = self.settings.grazing_limit, self.settings.binning
        return look_all(self.shots, self.surface.points, self.surface.facets, limit, binning)

    @property
    def usable(self) -> Bools:
        """(images, rows, columns): the pixels that see the body well."""
        return np.array([view.usable for view in self.views])

    @property
    def masked(self) -> dict[str, int]:
        """How many do not, by cause."""
        return {
            "pixel misses the body": sum(int(view.missed.sum()) for view in self.views),
            "pixel grazes the surface": sum(int(view.grazing.sum()) for view in self.views),
        }

    def addresses(self) -> Ints:
        return np.argwhere(self.usable.reshape(len(self.shots), -1))

    def channels(self, addresses: Ints) -> Channels:
        """Images with equal views share their detectors."""
        views = self.views
        distinct = {view: number for number, view in enumerate(dict.fromkeys(views))}
        image, pixel = addresses.T
        first_pixel = np.array([distinct[view] for view in views]) * views[0].missed.size
        used, detector = np.unique(first_pixel[image] + pixel, return_inverse=True)
        points = vstack([view.detection for view in distinct], format="csr")[used]
        source = np.array([shot.source for shot in self.shots])[image]
        pixels = Pixels(points, points @ self.surface.points)
        return Channels(addresses, pixels, np.column_stack([source, detector]))

    def names(self, row: int, column: int) -> tuple[str, str]:
        down, across = divmod(column, self.settings.pixels[0] // self.settings.binning)
        return f"image {row + 1}", f"row {down}, column {across}"

    def description(self) -> str:
        columns, rows = self.settings.pixels
        images = f"{len(self.shots)} images of {columns} x {rows} pixels"
        return f"{described(self.sources, 'sources')}, {images}"

    def unprocessed(self) -> Self:
        require_few_pixels(len(self.shots), self.settings.pixels, "simulate fewer, with no binning")
        whole = self.settings.model_copy(update={"binning": 1, "grazing_limit": 90.0})
        return replace(self, settings=whole)
