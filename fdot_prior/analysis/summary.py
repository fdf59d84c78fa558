"""The keys of `summary.json` and their types. docs/results.md says what each one means."""

from typing import NotRequired, TypeAlias, TypedDict

from fdot_prior.analysis.quantities import Quantities

Json: TypeAlias = "dict[str, Json] | list[Json] | str | float | bool | None"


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


class Stage(TypedDict):
    seconds: float
    peak_megabytes: float


class History(TypedDict):
    misfit: list[float]
    penalty: list[float]
    inner_misfits: list[list[float]]
    inner_reasons: list[str]
    error: NotRequired[list[float]]


class Summary(Quantities):
    format: int
    nodes: int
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
