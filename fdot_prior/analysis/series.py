"""A time series as curves: of the body, of each tissue, and of each inclusion."""

from collections.abc import Sequence
from typing import NotRequired, TypeAlias, TypedDict

from fdot_prior.analysis.inclusions import Place, segment, share_out
from fdot_prior.analysis.quantities import Calibration
from fdot_prior.analysis.result import Result
from fdot_prior.analysis.rows import Row, flat, tissue_rows
from fdot_prior.analysis.specks import without_specks
from fdot_prior.analysis.summary import Summary
from fdot_prior.analysis.tracks import follow

# By name, one value for each frame: None where an inclusion was not found.
Curves: TypeAlias = dict[str, list[float | None]]


class TissueCurves(TypedDict):
    label: int | None
    name: NotRequired[str]
    curves: Curves


class InclusionCurves(TypedDict):
    center: list[float]
    curves: Curves


class Series(TypedDict):
    """The contents of `series.json`. docs/results.md says what each key means."""

    frames: list[str]
    times: list[float] | None
    verdicts: list[str]
    limits: list[float]
    calibration: Calibration | None
    amount: list[float]
    tissues: list[TissueCurves]
    inclusions: list[InclusionCurves]


def time_series(
    frames: Sequence[Result], names: Sequence[str], times: Sequence[float] | None
) -> Series:
    """Only one frame is held at a time, so `frames` may load each when it is asked for."""
    summaries, places, lows, highs = [], [], [], []
    for frame in frames:
        mesh = frame.finest.mesh
        parts = segment(mesh, frame.finest.values)
        summaries.append(frame.summary)
        places.append(parts.places)
        lows.append(float(parts.values[mesh.vertices].min()))
        highs.append(float(parts.values[mesh.vertices].max()))
    tissues = [tissue_rows(summary, float(mesh.node_volumes.sum())) for summary in summaries]
    return {
        "frames": list(names),
        "times": None if times is None else list(times),
        "verdicts": [str(summary.get("verdict")) for summary in summaries],
        "limits": [min(lows), max(highs)],
        "calibration": summaries[0].get("calibration"),
        "amount": [summary["amount"] for summary in summaries],
        "tissues": [_tissue_curves(rows) for rows in zip(*tissues, strict=True)],
        "inclusions": _inclusion_curves(frames, summaries, places, mesh.dim),
    }


def _tissue_curves(rows: Sequence[Row]) -> TissueCurves:
    label, name = rows[0]["label"], rows[0]["name"]
    tissue = TissueCurves(label=None if label is None else int(label), curves=_curves(rows))
    if name is not None:
        tissue["name"] = str(name)
    return tissue


def _inclusion_curves(
    frames: Sequence[Result], summaries: list[Summary], places: list[list[Place]], dim: int
) -> list[InclusionCurves]:
    found = [summary["inclusions"] for summary in summaries]
    tracks = follow(found, [summary["background"] for summary in summaries], dim)
    clearest = [next(iter(track.items())) for track in tracks]
    rows = [
        [flat(found[frame][track[frame]]) if frame in track else {} for track in tracks]
        for frame in range(len(found))
    ]
    for frame, in_frame in enumerate(rows):
        # An inclusion that is too faint to be listed, or has merged with another, still holds dye.
        if not all(in_frame):
            image = frames[frame].finest
            values = without_specks(image.mesh, image.values)
            homes = [places[best][number] for best, number in clearest]
            amounts = share_out(image.mesh, values, image.sensitivity, homes).amounts
            for row, amount in zip(in_frame, amounts, strict=True):
                _set_amount(row, amount, summaries[frame].get("calibration"))
    return [
        {"center": found[best][number]["center"], "curves": _curves(of_track)}
        for (best, number), of_track in zip(clearest, zip(*rows, strict=True), strict=True)
    ]


def _set_amount(row: Row, amount: float, calibration: Calibration | None) -> None:
    """An interval moves with its value."""
    values = {"amount": amount} | ({"dye": amount / calibration["factor"]} if calibration else {})
    for key, value in values.items():
        for end in (f"{key}_low", f"{key}_high"):
            if isinstance(bound := row.get(end), float) and isinstance(old := row[key], float):
                row[end] = bound + value - old
        row[key] = value


def _curves(rows: Sequence[Row]) -> Curves:
    keys = dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row)
    return {
        key: [None if isinstance(value := row.get(key), str) else value for row in rows]
        for key in keys
        if key not in ("label", "name")
    }
