"""The sections of a case file. A key is valid exactly when it is a field here."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

Positive = Annotated[float, Field(gt=0, strict=True)]
NonNegative = Annotated[float, Field(ge=0, strict=True)]
Count = Annotated[int, Field(ge=1, strict=True)]
RefractiveIndex = Annotated[float, Field(ge=1, le=3, strict=True)]
Point = Annotated[tuple[float, ...], Field(min_length=2, max_length=3)]
Unit = Literal["mm", "cm", "m"]
Penalty = Literal["tv", "perona-malik", "perona-malik-exp", "tikhonov"]
Priorconditioner = Literal["auto", "boomeramg", "gamg", "cholesky", "none"]
OperatorForm = Literal["auto", "reciprocity", "solves"]
FieldSolver = Literal["auto", "direct", "iterative"]
Precision = Literal["auto", "single", "double"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class MeshSettings(Section):
    file: Path | None = None
    unit: Unit = "mm"
    shape: Literal["cylinder", "box", "sphere", "disc"] | None = None
    radius: Positive | None = None
    height: Positive | None = None
    lengths: Annotated[tuple[Positive, ...], Field(min_length=2, max_length=3)] | None = None
    size: Positive | None = None


class Coefficients(Section):
    mua: NonNegative | None = None
    musp: Positive | None = None
    refractive_index: RefractiveIndex | None = None


class RegionSettings(Coefficients):
    emission: Coefficients = Field(default_factory=Coefficients)


class OpticsSettings(RegionSettings):
    zeta: Literal["keijzer", "haskell", "groenhuis"] | Positive = "keijzer"
    region: dict[int, RegionSettings] = Field(default_factory=dict)


class OptodeSettings(Section):
    sources: Path | None = None
    detectors: Path | None = None
    file: Path | None = None
    unit: Unit | None = None
    profile: Literal["gaussian", "point"] | None = None
    width: Positive | None = None


class DataSettings(Section):
    file: Path | Annotated[tuple[Path, ...], Field(min_length=1)] | None = None
    excitation: Path | None = None
    emission: Path | None = None
    noise: Annotated[float, Field(ge=0, lt=1, strict=True)] | None = None
    seed: Annotated[int, Field(ge=0, strict=True)] = 0


class PriorSettings(Section):
    penalty: Penalty = "tv"
    threshold: Positive | None = None
    nonnegative: bool | None = None
    sharpen: bool | None = None
    anatomy: bool | Path = False
    boundary: Literal["free", "zero"] = "free"


class SolverSettings(Section):
    method: Literal["auto", "paper"] = "auto"
    priorconditioner: Priorconditioner = "auto"
    tau: NonNegative = 0.0
    eta: Annotated[float, Field(ge=1, strict=True)] | None = None
    max_inner: Count | None = None
    max_outer: Count = 25
    robust: bool | None = None
    operator: OperatorForm = "auto"
    fields: FieldSolver = "auto"
    precision: Precision = "auto"


class Sphere(Section):
    center: Point
    radius: Positive
    value: NonNegative


class PhantomSettings(Section):
    background: NonNegative = 0.0
    spheres: tuple[Sphere, ...] = ()
