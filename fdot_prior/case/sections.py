"""The sections of a case file. One that configures a lower part is declared in that part."""

from itertools import cycle, pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fdot_prior.analysis.settings import AnalysisSettings
from fdot_prior.case.bands import MOST_BANDS, MOST_DYES, BandSettings, DyeSettings, ReadingFiles
from fdot_prior.case.figures import FigureSettings
from fdot_prior.instrument.camera.settings import CameraSettings
from fdot_prior.instrument.geometry_settings import GeometrySettings
from fdot_prior.instrument.settings import InstrumentSettings
from fdot_prior.inverse.settings import ImageSettings, PriorSettings, SolverSettings
from fdot_prior.light.settings import HIGHEST_FREQUENCY, OpticsSettings
from fdot_prior.mesh.phantom import PhantomSettings
from fdot_prior.mesh.settings import MeshSettings, Unit
from fdot_prior.section import Positive, Section


class OptodeSettings(Section):
    sources: Path | None = None
    detectors: Path | None = None
    file: Path | None = None
    unit: Unit | None = None
    profile: Literal["gaussian", "point"] | None = None
    width: Positive | None = None


class DataSettings(ReadingFiles):
    kind: Literal["fluorescence", "bioluminescence"] = "fluorescence"
    seed: Annotated[int, Field(ge=0, strict=True)] = 0
    times: tuple[Annotated[float, Field(strict=True)], ...] | None = None
    frequency: (
        Positive | Annotated[tuple[Positive, ...], Field(min_length=1, max_length=16)] | None
    ) = None
    lifetimes: Annotated[tuple[Positive, ...], Field(min_length=2, max_length=2)] | None = None

    @property
    def series(self) -> tuple[Path, ...] | None:
        """A file for each frame, if this is a time series."""
        return next((key for key in (self.file, self.emission) if isinstance(key, tuple)), None)

    @property
    def pairs(self) -> list[tuple[Path, Path]]:
        """The excitation and the emission of each frame, where they are separate files.

        In bioluminescence, the emission stands for both.
        """
        excitation = self.excitation or self.emission
        if self.emission is None or excitation is None:
            return []
        lit, glowing = (
            (key,) if isinstance(key, Path) else key for key in (excitation, self.emission)
        )
        return list(zip(cycle(lit), glowing))

    @property
    def frequencies(self) -> tuple[float, ...] | None:
        """In rising order."""
        given = (self.frequency,) if isinstance(self.frequency, float) else self.frequency
        return tuple(sorted(set(given))) if given else None

    @model_validator(mode="after")
    def _in_megahertz_and_nanoseconds(self) -> Self:
        if not all(1 <= frequency <= HIGHEST_FREQUENCY for frequency in self.frequencies or ()):
            raise ValueError(f"frequency is in MHz, from 1 to {HIGHEST_FREQUENCY:g}")
        if self.lifetimes and not 0.01 <= min(self.lifetimes) < max(self.lifetimes) <= 100:
            raise ValueError("lifetimes are two different times in ns, from 0.01 to 100")
        return self

    @model_validator(mode="after")
    def _a_time_for_each_frame(self) -> Self:
        count = len(self.series) if self.series else 1
        if (
            self.emission
            and isinstance(self.excitation, tuple)
            and len(self.excitation) not in (1, count)
        ):
            raise ValueError(f"give one excitation, or one for each of the {count} in emission")
        if self.times is not None and self.series:
            if len(self.times) != count:
                raise ValueError(f"there are {count} files, but {len(self.times)} times")
            if any(later <= earlier for earlier, later in pairwise(self.times)):
                raise ValueError("the times must rise from each frame to the next")
        return self


class Case(Section):
    """The sections of a case file. Any may be absent, so that a partial case can be checked."""

    mesh: MeshSettings = Field(default_factory=MeshSettings)
    optics: OpticsSettings = Field(default_factory=OpticsSettings)
    optodes: OptodeSettings = Field(default_factory=OptodeSettings)
    geometry: GeometrySettings = Field(default_factory=GeometrySettings)
    data: DataSettings = Field(default_factory=DataSettings)
    instrument: InstrumentSettings = Field(default_factory=InstrumentSettings)
    prior: PriorSettings = Field(default_factory=PriorSettings)
    image: ImageSettings = Field(default_factory=ImageSettings)
    solver: SolverSettings = Field(default_factory=SolverSettings)
    analysis: AnalysisSettings = Field(default_factory=AnalysisSettings)
    figures: FigureSettings = Field(default_factory=FigureSettings)
    phantom: PhantomSettings | None = None
    camera: CameraSettings | None = None
    bands: Annotated[tuple[BandSettings, ...], Field(max_length=MOST_BANDS)] = ()
    dyes: Annotated[tuple[DyeSettings, ...], Field(max_length=MOST_DYES)] = ()

    @property
    def has_excitation(self) -> bool:
        return self.data.kind == "fluorescence"

    @property
    def by_band(self) -> list[Self]:
        """For each band, a case that has its readings and its instrument."""
        return [self._of_band(band) for band in self.bands] or [self]

    def _of_band(self, band: BandSettings) -> Self:
        data = band.given(*ReadingFiles.model_fields)
        if band.file or band.emission:
            data = ({"excitation": None, "emission": None} if band.file else {"file": None}) | data
        known, camera = band.given("bleed_through", "gains", "dark"), self.camera
        if camera:
            stack = camera.emission.model_copy(update=band.given("exposure"))
            camera = camera.model_copy(update={"emission": stack} | band.given("calibration"))
        return self.model_copy(
            update={
                "data": self.data.model_copy(update=data),
                "instrument": self.instrument.model_copy(update=known),
                "camera": camera,
            }
        )

    def of_dye(self, number: int) -> Self:
        """With that dye's phantom and calibration. The first dye may use the case's own."""
        if not self.dyes:
            return self
        dye, is_first = self.dyes[number], number == 0
        calibration = dye.calibration or (self.analysis.calibration if is_first else None)
        return self.model_copy(
            update={
                "phantom": dye.phantom or (self.phantom if is_first else None),
                "analysis": self.analysis.model_copy(update={"calibration": calibration}),
            }
        )
