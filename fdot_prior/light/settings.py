"""The case file's `[optics]` section, and the ways to solve for light."""

import math
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from fdot_prior.arrays import Floats
from fdot_prior.section import NonNegative, Positive, Section

RefractiveIndex = Annotated[float, Field(ge=1, le=3, strict=True)]
Fraction = Annotated[NonNegative, Field(le=1)]
Wavelength = Annotated[float, Field(ge=200, le=2500, strict=True)]
OpticsFitName = Literal["auto", "none", "bulk", "regions", "map"]
OperatorForm = Literal["auto", "reciprocity", "solves"]
FieldSolver = Literal["auto", "direct", "iterative"]
Precision = Literal["auto", "single", "double"]

# In MHz. Diffusion fails well before this, so a larger number is in another unit.
HIGHEST_FREQUENCY = 5000.0


def angular(megahertz: Floats) -> Floats:
    """omega, in 1/ns."""
    return 2e-3 * math.pi * megahertz


def too_many_dyes(dyes: int, bands: int) -> str:
    return (
        f"{dyes} dyes cannot be told apart in {bands} band{'s' * (bands != 1)}: each dye needs a "
        "band. Add a filter, or leave out a dye"
    )


class Coefficients(Section):
    mua: NonNegative | None = None
    musp: Positive | None = None
    refractive_index: RefractiveIndex | None = None


class RegionSettings(Coefficients):
    blood: Fraction | None = None
    oxygenation: Fraction | None = None
    scattering_power: Annotated[NonNegative, Field(le=4)] | None = None
    emission: Coefficients = Field(default_factory=Coefficients)


class OpticsSettings(RegionSettings):
    fit: OpticsFitName = "auto"
    light: Literal["auto", "paper", "beam"] = "auto"
    zeta: Literal["auto", "keijzer", "haskell", "groenhuis"] | Positive = "auto"
    table: Path | None = None
    wavelength: Wavelength | None = None
    extinction: Path | None = None
    region: dict[int, RegionSettings] = Field(default_factory=dict)
