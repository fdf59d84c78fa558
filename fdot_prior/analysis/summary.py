"""The keys of `summary.json` and their types. docs/results.md says what each one means."""

from typing import NotRequired, TypedDict

from fdot_prior.analysis.quantities import Quantities
from fdot_prior.findings import Severity, Verdict
from fdot_prior.instrument.geometry_summary import GeometrySummary

type Json = dict[str, Json] | list[Json] | str | float | bool | None


class Noise(TypedDict):
    stated: float | None
    estimated: float | None
    used: float | None


class Outlier(TypedDict):
    source: str
    detector: str
    measured: float
    predicted: float


class Seconds(TypedDict):
    setup: float
    solve: float
    total: float
    pictures: NotRequired[float]
    whole: NotRequired[float]


class Stage(TypedDict):
    seconds: float
    peak_megabytes: float


class History(TypedDict):
    misfit: list[float]
    penalty: list[float]
    inner_misfits: list[list[float]]
    inner_reasons: list[str]
    error: NotRequired[list[float]]


class FindingEntry(TypedDict):
    code: str
    severity: Severity
    message: str


class OpticsEntry(TypedDict):
    fit: str
    light: NotRequired[str]
    emission_factor: NotRequired[float]
    stated_mua: float | None
    mua: float
    mua_range: list[float]
    tissues: dict[str, float]
    stated_musp: NotRequired[float]
    musp: float
    mismatch_before: float | None
    mismatch: float | None
    steps: int
    dark: NotRequired[float]


class InstrumentEntry(TypedDict):
    fitted: list[str]
    bleed_through: float
    gains: dict[str, dict[str, float]]
    gain_spread: float
    dark: float
    dark_noise: dict[str, float]
    faulty: dict[str, list[str]]


class BandEntry(TypedDict):
    name: str
    measurements: int
    misfit: float
    mua: float
    musp: float
    emission_factor: float
    bleed_through: float


class DyeEntry(Quantities):
    name: str
    spectrum: NotRequired[list[float]]
    folder: NotRequired[str]


class Summary(Quantities):
    format: int
    kind: NotRequired[str]
    bands: NotRequired[list[BandEntry]]
    dyes: NotRequired[list[DyeEntry]]
    dye_name: NotRequired[str]
    verdict: NotRequired[Verdict]
    findings: NotRequired[list[FindingEntry]]
    optics: NotRequired[OpticsEntry]
    geometry: NotRequired[GeometrySummary]
    instrument: NotRequired[InstrumentEntry]
    frequencies: NotRequired[list[float]]
    phase_misfit: NotRequired[float]
    dimension: NotRequired[int]
    space: NotRequired[str | None]
    nodes: int
    refined_nodes: NotRequired[int | None]
    measurements: int
    dropped: dict[str, int]
    priorconditioner: str
    operator: str
    field_solver: str
    precision: str
    ranks: int
    inner_iterations: list[int]
    stop_reason: str
    interrupted: bool
    misfit: float
    target_misfit: float | None
    noise: Noise
    threshold: float
    tau: NotRequired[float]
    levels: NotRequired[dict[str, float]]
    error: float | None
    nodal_error: float | None
    true_error: NotRequired[float | None]
    outliers: list[Outlier]
    warnings: list[str]
    notes: list[str]
    figures: list[str]
    seconds: Seconds
    stages: dict[str, Stage]
    history: History
    settings: dict[str, dict[str, Json]]
    seed: int
    versions: dict[str, str]
