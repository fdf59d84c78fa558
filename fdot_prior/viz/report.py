"""report.html: one page that needs no other file and no network."""

from base64 import b64encode
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from fdot_prior.analysis.inclusions import POORLY_SEEN
from fdot_prior.analysis.result import Result

_MOST_OUTLIERS = 100


def write_report(result: Result, pictures: Sequence[Path], path: Path) -> None:
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.ChainableUndefined
    )
    environment.filters.update(number=_number, percent=_percent)
    template = files("fdot_prior.viz").joinpath("report.html").read_text("utf-8")
    page = environment.from_string(template).render(
        run=result.summary,
        dim=result.mesh.dim,
        cameras=result.detectors is None,
        pictures={file.stem: b64encode(file.read_bytes()).decode() for file in pictures},
        settings=list(_flattened(result.summary.get("settings", {}))),
        poorly_seen=POORLY_SEEN,
        poorly_seen_share=np.average(
            result.sensitivity < POORLY_SEEN, weights=result.mesh.node_volumes
        ),
        outlier_count=np.count_nonzero(result.fit.outlier),
        most_outliers=_MOST_OUTLIERS,
    )
    # A file name that is not valid UTF-8 must not cost the report.
    path.write_text(page, encoding="utf-8", errors="replace")


def _number(value: Any) -> str:
    if isinstance(value, Integral):
        return f"{value:,}"
    if not isinstance(value, Real):
        return "\N{EN DASH}"
    return format(value, ",.0f" if 999.5 <= abs(float(value)) < 1e9 else "z.3g")


def _percent(value: Any) -> str:
    return f"{_number(100.0 * value)} %" if isinstance(value, Real) else _number(value)


def _flattened(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """The settings that have a value, under the dotted keys of the case file."""
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _flattened(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list | tuple) and all(isinstance(item, Mapping) for item in value):
        for position, item in enumerate(value, start=1):
            yield f"{key} {position}", ", ".join(map(" = ".join, _flattened(item)))
    elif value is not None:
        yield key, _as_written(value)


def _as_written(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_as_written, value))}]"
    return str(value).lower() if isinstance(value, bool) else str(value)
