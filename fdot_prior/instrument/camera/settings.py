"""The case file's `[camera]` section. Lengths are in mm and angles in degrees."""

import math
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, StrictInt, model_validator

from fdot_prior.section import Count, NonNegative, Positive, Section

MOST_BEAMS = 10_000


def _has_length(vector: tuple[float, ...]) -> tuple[float, ...]:
    if not any(vector):
        raise ValueError("a direction cannot be zero")
    return vector


Number = Annotated[float, Field(strict=True)]
Position = Annotated[tuple[Number, ...], Field(min_length=3, max_length=3)]
Direction = Annotated[Position, AfterValidator(_has_length)]
Angles = Annotated[tuple[Number, ...], Field(min_length=1)]
Exposure = Positive | Annotated[tuple[Positive, ...], Field(min_length=1)] | Path


class ViewSettings(Section):
    position: Position
    direction: Direction | None = None
    look_at: Position | None = None
    up: Direction | None = None
    sources: Annotated[tuple[StrictInt | str, ...], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _is_aimed(self) -> Self:
        if (self.direction is None) == (self.look_at is None):
            raise ValueError("give either direction or look_at")
        if self.look_at == self.position:
            raise ValueError("look_at must differ from position")
        return self


class RotationSettings(Section):
    axis: Direction = (0.0, 0.0, 1.0)
    center: Position = (0.0, 0.0, 0.0)
    distance: Positive
    angles: Annotated[Count, Field(le=100_000)] | Angles | None = None
    from_source: Number | Angles | None = None

    @model_validator(mode="after")
    def _has_angles(self) -> Self:
        if self.angles is None and self.from_source is None:
            raise ValueError("give angles, or from_source (180 is opposite each source)")
        return self


class BeamSettings(Section):
    """One beam, or a raster of parallel ones: `count[k]` of them, `step[k]` apart."""

    origin: Position
    direction: Direction
    count: Annotated[tuple[Count, ...], Field(max_length=2)] = ()
    step: tuple[Direction, ...] = ()

    @model_validator(mode="after")
    def _a_step_for_each_count(self) -> Self:
        if len(self.count) != len(self.step):
            raise ValueError("give a step for each count: count = [7], step = [[3, 0, 0]]")
        if math.prod(self.count) > MOST_BEAMS:
            raise ValueError(f"a raster has at most {MOST_BEAMS:,} beams")
        return self


class StackSettings(Section):
    """How the images of one wavelength were taken."""

    dark: NonNegative | Path = 0.0
    exposure: Exposure | None = None


class SensorSettings(Section):
    """The sensor that `simulate` imitates."""

    full_scale: Annotated[Count, Field(le=65535)] | None = None
    read_noise: NonNegative = 0.0
    fill: Annotated[Positive, Field(le=1e6)] = 0.8
    format: Literal["tiff", "npy"] = "tiff"

    @model_validator(mode="after")
    def _noise_has_a_scale(self) -> Self:
        if self.read_noise and self.full_scale is None:
            raise ValueError("read_noise is in counts, so it needs full_scale")
        return self


class CameraSettings(Section):
    projection: Literal["orthographic", "pinhole"] = "orthographic"
    pixels: tuple[Count, Count]
    field_of_view: Positive | tuple[Positive, Positive] | None = None
    focal_length: Positive | None = None
    pixel_size: Positive | None = None
    up: Direction = (0.0, 0.0, 1.0)

    views: tuple[ViewSettings, ...] = ()
    rotation: RotationSettings | None = None
    beams: tuple[BeamSettings, ...] = ()

    excitation: StackSettings = Field(default_factory=StackSettings)
    emission: StackSettings = Field(default_factory=StackSettings)
    calibration: Positive | None = None
    binning: Count = 1
    bleed_through: Annotated[NonNegative, Field(lt=1)] = 0.0
    saturation: Positive | None = None
    min_excitation: NonNegative | None = None
    grazing_limit: Annotated[Positive, Field(le=90)] = 80.0

    simulate: SensorSettings = Field(default_factory=SensorSettings)

    @property
    def ceiling(self) -> float | None:
        """The count at which the sensor saturates, if the case gives one."""
        return min(filter(None, (self.saturation, self.simulate.full_scale)), default=None)

    @model_validator(mode="after")
    def _has_its_scale(self) -> Self:
        keys = ("field_of_view", "focal_length", "pixel_size")
        needed = keys[1:] if self.projection == "pinhole" else keys[:1]
        if tuple(key for key in keys if getattr(self, key) is not None) != needed:
            raise ValueError(
                "an orthographic projection takes field_of_view, and a pinhole focal_length "
                f"and pixel_size; this one is {self.projection}"
            )
        return self

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        rotation = self.rotation
        if rotation and self.views:
            raise ValueError("give either views or rotation")
        if rotation and None not in (rotation.angles, rotation.from_source) and not self.beams:
            raise ValueError("rotation takes both angles and from_source only to turn beams")
        if self.binning > min(self.pixels):
            raise ValueError(f"binning is {self.binning}, more than the image's width or height")
        return self
