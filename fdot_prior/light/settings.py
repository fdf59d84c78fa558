"""The case file's `[optics]` section, and the ways to solve for light."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from fdot_prior.section import NonNegative, Positive, Section

RefractiveIndex = Annotated[float, Field(ge=1, le=3, strict=True)]
OpticsFitName = Literal["auto", "none", "bulk", "regions", "map"]
OperatorForm = Literal["auto", "reciprocity", "solves"]
FieldSolver = Literal["auto", "direct", "iterative"]
Precision = Literal["auto", "single", "double"]


class Coefficients(Section):
    mua: NonNegative | None = None
    musp: Positive | None = None
    refractive_index: RefractiveIndex | None = None


class RegionSettings(Coefficients):
    emission: Coefficients = Field(default_factory=Coefficients)


class OpticsSettings(RegionSettings):
    fit: OpticsFitName = "auto"
    zeta: Literal["keijzer", "haskell", "groenhuis"] | Positive = "keijzer"
    table: Path | None = None
    region: dict[int, RegionSettings] = Field(default_factory=dict)
