"""report.html: one page that needs no other file and no network."""

from base64 import b64encode
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from importlib.resources import files
from numbers import Integral, Real
from pathlib import Path

import jinja2
import numpy as np

from fdot_prior.analysis.result import Result
from fdot_prior.analysis.series import Series
from fdot_prior.analysis.summary import Summary
from fdot_prior.analysis.words import words_of
from fdot_prior.inverse.sensitivity import POORLY_SEEN
from fdot_prior.viz.colour_scale import ColourScale

_MOST_OUTLIERS = 100


def write_report(
    result: Result, scale: ColourScale, over_scan: bool, folder: Path, drawn: Sequence[str]
) -> None:
    """Write it beside the files that were `drawn`."""
    unseen = np.average(result.sensitivity < POORLY_SEEN, weights=result.mesh.node_volumes)
    write_page(
        "report.html",
        folder,
        drawn,
        run=result.summary,
        words=words_of(result.summary),
        findings=_findings(result.summary),
        dim=result.mesh.dim,
        refined=result.refined and len(result.refined.mesh.points),
        scale=scale,
        over_scan=over_scan,
        in_parts=result.baseline is not None,
        cameras=result.detectors is None,
        settings=list(_flattened(result.summary.get("settings", {}))),
        poorly_seen_share=unseen,
        outlier_count=np.count_nonzero(result.fit.outlier),
        most_outliers=_MOST_OUTLIERS,
    )


def notebook_view(result: Result, slices: str) -> str:
    """The verdict, the tables, and the picture `slices`, which is a PNG in base64."""
    findings = [each for each in _findings(result.summary) if each[0] in ("bad", "doubtful")]
    template = _environment().get_template("notebook.html")
    return template.render(
        run=result.summary,
        dim=result.mesh.dim,
        findings=findings,
        slices=slices,
        words=words_of(result.summary),
    )


def write_series_report(
    series: Series,
    runs: Sequence[Summary],
    dim: int,
    shown: int,
    folder: Path,
    drawn: Sequence[str],
) -> None:
    """`runs` are the frames' summaries, of which `shown` are in the picture."""
    frames_with: dict[tuple[str, str], list[int]] = {}
    for number, run in enumerate(runs, 1):
        for finding in _findings(run):
            frames_with.setdefault(finding, []).append(number)
    findings = [
        (severity, message if len(at) == len(runs) else f"{_frame_list(at)}: {message}")
        for (severity, message), at in frames_with.items()
    ]
    verdict = next((v for v in ("bad", "doubtful", "good") if v in series["verdicts"]), None)
    context = {
        "series": series,
        "runs": runs,
        "dim": dim,
        "shown": shown,
        "words": words_of(series),
    }
    write_page("series.html", folder, drawn, findings=findings, verdict=verdict, **context)


def _frame_list(numbers: list[int]) -> str:
    return f"Frame{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"


def _findings(run: Summary) -> list[tuple[str, str]]:
    """Each (severity, message). A warning that is no finding has the severity "warning"."""
    listed = run.get("findings", [])
    severities = {found["message"]: found["severity"] for found in listed}
    messages = dict.fromkeys([*severities, *run.get("warnings", [])])
    return [(severities.get(message, "warning"), message) for message in messages]


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (files(__package__) / name).read_text("utf-8")),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.ChainableUndefined,
    )
    environment.filters.update(
        number=_number, percent=_percent, in_table=lambda key, table: table[key]
    )
    return environment


def write_page(template: str, folder: Path, drawn: Sequence[str], **context: object) -> None:
    pictures = [folder / name for name in drawn if name.endswith(".png")]
    page = (
        _environment()
        .get_template(template)
        .render(
            pictures={file.stem: b64encode(file.read_bytes()).decode() for file in pictures},
            drawn=drawn,
            poorly_seen=POORLY_SEEN,
            **context,
        )
    )
    # A file name that is not valid UTF-8 must not cost the report.
    (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")


def _number(value: object) -> str:
    if isinstance(value, Integral):
        return f"{value:,}"
    if not isinstance(value, Real):
        return "\N{EN DASH}"
    return format(value, ",.0f" if 999.5 <= abs(float(value)) < 1e6 else "z.3g")


def _percent(value: object) -> str:
    return f"{_number(100.0 * value)} %" if isinstance(value, Real) else _number(value)


def _flattened(value: object, key: str = "") -> Iterator[tuple[str, str]]:
    """The settings that have a value, under the dotted keys of the case file."""
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _flattened(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list | tuple) and all(isinstance(item, Mapping) for item in value):
        for position, item in enumerate(value, start=1):
            yield f"{key} {position}", ", ".join(map(" = ".join, _flattened(item)))
    elif value is not None:
        yield key, _as_written(value)


def _as_written(value: object) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_as_written, value))}]"
    return str(value).lower() if isinstance(value, bool) else str(value)
