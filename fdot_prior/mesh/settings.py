"""The case file's `[mesh]` and `[phantom]` sections."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fdot_prior.section import NonNegative, Positive, Section

Point = Annotated[tuple[float, ...], Field(min_length=2, max_length=3)]
Unit = Literal["mm", "cm", "m"]
Label = Annotated[int, Field(strict=True)]

VOLUME_SUFFIXES = (".nii", ".nii.gz", ".mha", ".mhd", ".nrrd", ".nhdr", ".mat", ".npy")
SURFACE_SUFFIXES = (".stl", ".ply", ".obj", ".vtp")


def ends_in(file: object, suffixes: tuple[str, ...]) -> bool:
    return str(file).lower().endswith(suffixes)


class MeshSettings(Section):
    file: Path | None = None
    unit: Unit = "mm"
    shape: Literal["cylinder", "box", "sphere", "disc"] | None = None
    radius: Positive | None = None
    height: Positive | None = None
    lengths: Annotated[tuple[Positive, ...], Field(min_length=2, max_length=3)] | None = None
    size: Positive | None = None
    outside: Label | tuple[Label, ...] = ()
    voxel_size: (
        Positive | Annotated[tuple[Positive, ...], Field(min_length=3, max_length=3)] | None
    ) = None

    @property
    def outside_labels(self) -> tuple[int, ...]:
        return self.outside if isinstance(self.outside, tuple) else (self.outside,)


class Sphere(Section):
    center: Point
    radius: Positive
    value: NonNegative
    lifetime: NonNegative | None = None


class Organ(Section):
    """An ellipsoid with optics of its own, which `simulate` knows and `reconstruct` does not."""

    center: Point
    radii: Positive | Annotated[tuple[Positive, ...], Field(min_length=2, max_length=3)]
    mua: NonNegative | None = None
    musp: Positive | None = None

    @model_validator(mode="after")
    def _radii_fit_the_center(self) -> Self:
        if isinstance(self.radii, tuple) and len(self.radii) != len(self.center):
            raise ValueError("give one radius, or one for each coordinate of center")
        return self


class PhantomSettings(Section):
    background: NonNegative = 0.0
    lifetime: NonNegative | None = None
    spheres: tuple[Sphere, ...] = ()
    organs: tuple[Organ, ...] = ()
