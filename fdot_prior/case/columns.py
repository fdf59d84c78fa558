"""The case file's `[data.columns]` section."""

from pydantic import ConfigDict

from fdot_prior.section import Section


class ColumnSettings(Section):
    """The heading under which a file of readings has each column, sheet or array."""

    # A heading may be a bare wavelength.
    model_config = ConfigDict(coerce_numbers_to_str=True)

    source: str | None = None
    detector: str | None = None
    excitation: str | None = None
    emission: str | None = None
    ratio: str | None = None
    sigma: str | None = None
    excitation_phase: str | None = None
    emission_phase: str | None = None
    frequency: str | None = None
    active: str | None = None
