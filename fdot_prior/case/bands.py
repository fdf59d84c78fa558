"""The case file's `[[bands]]` and `[[dyes]]`, and the keys that a band shares with `[data]`."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fdot_prior.analysis.settings import ReferenceSample
from fdot_prior.case.columns import ColumnSettings
from fdot_prior.instrument.camera.settings import Exposure
from fdot_prior.instrument.settings import Fitted, Gains, Level, Levels
from fdot_prior.light.settings import Coefficients, Wavelength
from fdot_prior.mesh.phantom import PhantomSettings
from fdot_prior.section import NonNegative, Positive, Section

MOST_BANDS, MOST_DYES = 32, 6
Files = Path | Annotated[tuple[Path, ...], Field(min_length=1)]
Name = Annotated[str, Field(coerce_numbers_to_str=True, pattern=r"\S", max_length=60)]


def file_stem(name: str) -> str:
    """For the files of a band or a dye."""
    return re.sub(r"[^\w+-]+", "_", name.strip())


class BlankFiles(Section):
    excitation: Path
    emission: Path


class ReadingFiles(Section):
    file: Files | None = None
    excitation: Files | None = None
    emission: Files | None = None
    blank: Path | BlankFiles | None = None
    columns: ColumnSettings | None = None
    noise: Annotated[float, Field(ge=0, lt=1, strict=True)] | None = None


class BandSettings(Coefficients, ReadingFiles):
    """One emission filter. What it leaves out is taken from the case's other sections."""

    name: Name
    wavelengths: Annotated[tuple[Wavelength, ...], Field(min_length=2, max_length=2)] | None = None
    table: Path | None = None
    control: Path | BlankFiles | None = None
    bleed_through: Fitted | NonNegative | None = None
    gains: Fitted | Positive | Gains | None = None
    dark: Level | Levels | None = None
    exposure: Exposure | None = None
    calibration: Positive | None = None

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.wavelengths and self.wavelengths[0] >= self.wavelengths[1]:
            raise ValueError("wavelengths are the filter's two edges in nm, the shorter first")
        if self.file and (self.excitation or self.emission):
            raise ValueError("give either file, or excitation and emission")
        return self

    def given(self, *keys: str) -> dict[str, object]:
        return {key: value for key in keys if (value := getattr(self, key)) is not None}


class DyeSettings(Section):
    name: Name
    spectrum: Literal["control"] | tuple[NonNegative, ...] | Path
    calibration: Positive | ReferenceSample | None = None
    phantom: PhantomSettings | None = None
