"""The case file's `[figures]` section."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from fdot_prior.mesh.settings import Label
from fdot_prior.section import Section

# A plane is normal to an axis (0, 1 or 2), at a position in mm.
type Plane = tuple[int, float]
Format = Literal["png", "svg", "pdf"]

_Number = Annotated[float, Field(strict=True)]
_Positions = _Number | Annotated[tuple[_Number, ...], Field(max_length=12)]


def _rising(ends: tuple[float, ...]) -> tuple[float, ...]:
    if not 1e-30 < ends[1] - ends[0] < 1e30:
        raise ValueError("give the low end and then a higher one, in 1/mm, as in [0, 0.05]")
    return ends


_Range = Annotated[tuple[_Number, ...], Field(min_length=2, max_length=2), AfterValidator(_rising)]


class FigureSettings(Section):
    range: _Range | None = None
    x: _Positions | None = None
    y: _Positions | None = None
    z: _Positions | None = None
    scan: bool | Path = True
    organs: Label | str | tuple[Label | str, ...] | None = None
    format: Format | tuple[Format, ...] = "png"
    interactive: bool | None = None

    @property
    def planes(self) -> list[Plane]:
        """The slices that the user has fixed, if any."""
        return [
            (axis, position)
            for axis, given in enumerate((self.x, self.y, self.z))
            if given is not None
            for position in (given if isinstance(given, tuple) else [given])
        ]

    @property
    def suffixes(self) -> list[str]:
        """PNG is always written, since the report shows it."""
        wanted = [self.format] if isinstance(self.format, str) else self.format
        return list(dict.fromkeys(["png", *wanted]))
