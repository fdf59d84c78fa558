"""The case file's `[analysis]` section."""

from pathlib import Path
from typing import Self

from pydantic import model_validator

from fdot_prior.section import Positive, Section


class ReferenceSample(Section):
    """The result of a sample with a known `dye` in pmol, or a uniform `concentration` in µM."""

    reference: Path
    dye: Positive | None = None
    concentration: Positive | None = None

    @model_validator(mode="after")
    def _one_known_quantity(self) -> Self:
        if (self.dye is None) == (self.concentration is None):
            raise ValueError(
                "give either dye, the pmol in the sample's inclusion (µM times µl), or "
                "concentration, in µM, if the dye fills the whole sample"
            )
        return self


class AnalysisSettings(Section):
    intervals: bool = False
    calibration: Positive | ReferenceSample | None = None
