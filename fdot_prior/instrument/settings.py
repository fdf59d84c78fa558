"""The case file's `[instrument]` section: what is known of the instrument, and what is fitted."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictInt, model_validator

from fdot_prior.section import NonNegative, Positive, Section

Share = Annotated[NonNegative, Field(lt=1)]
Level = Annotated[float, Field(strict=True)]
Fitted = Literal["auto", "fit", "none"]


class Levels(Section):
    """In the readings' own unit. A list has one entry for each detector."""

    excitation: Level | tuple[Level, ...] | None = None
    emission: Level | tuple[Level, ...] | None = None


class NoiseLevels(Section):
    excitation: NonNegative | None = None
    emission: NonNegative | None = None


class Gains(Section):
    """For each optode in turn, its gain at the emission over that at the excitation."""

    sources: tuple[Positive, ...] | None = None
    detectors: tuple[Positive, ...] | None = None


class Flaws(Section):
    """What `simulate` adds, and `reconstruct` is not told.

    Attributes:
        coupling, gains: The relative spread from one optode to the next.
        excitation_noise: Relative.
        dark, dark_noise, saturation: As shares of the brightest reading of each wavelength.
    """

    bleed_through: Share = 0.0
    coupling: Share = 0.0
    gains: Share = 0.0
    excitation_noise: Share = 0.0
    dark: Share = 0.0
    dark_noise: Share = 0.0
    saturation: Annotated[Positive, Field(le=1)] | None = None
    broken_sources: tuple[StrictInt | str, ...] = ()
    broken_detectors: tuple[StrictInt | str, ...] = ()


class InstrumentSettings(Section):
    bleed_through: Fitted | NonNegative = "auto"
    gains: Fitted | Positive | Gains = "auto"
    dark: Level | Levels | None = None
    dark_noise: NonNegative | NoiseLevels | None = None
    saturation: Positive | Levels | None = None
    simulate: Flaws = Field(default_factory=Flaws)

    @model_validator(mode="after")
    def _clips_above_dark(self) -> Self:
        dark, saturation = self.dark, self.saturation
        if isinstance(dark, float) and isinstance(saturation, float) and dark >= saturation:
            raise ValueError(f"dark is {dark:g}, and leaves no room below saturation")
        return self

    def noise_at(self, wavelength: str) -> float | None:
        noise = self.dark_noise
        return getattr(noise, wavelength) if isinstance(noise, NoiseLevels) else noise

    def level(self, key: str, wavelength: str) -> float | tuple[float, ...] | None:
        """What "dark" or "saturation" states for one wavelength."""
        stated = getattr(self, key)
        return getattr(stated, wavelength) if isinstance(stated, Levels) else stated
