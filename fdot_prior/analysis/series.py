"""A time series as curves: of the body, and of each region, tissue and inclusion."""

from collections.abc import Sequence
from math import inf
from typing import NotRequired, TypedDict

import numpy as np

from fdot_prior.analysis.inclusions import Place, segment, share_out
from fdot_prior.analysis.organs import bright_organs
from fdot_prior.analysis.peaks import distances_within
from fdot_prior.analysis.quantities import Calibration
from fdot_prior.analysis.result import NodalImage, Result
from fdot_prior.analysis.rows import Row, flat, region_rows, tissue_rows
from fdot_prior.analysis.summary import Summary
from fdot_prior.analysis.tissues import Pieces
from fdot_prior.analysis.tracks import follow
from fdot_prior.analysis.words import words_of

# By name, one value for each frame: None where an inclusion was not found.
type Curves = dict[str, list[float | None]]


class TissueCurves(TypedDict):
    label: int | None
    name: NotRequired[str]
    curves: Curves


class RegionCurves(TypedDict):
    name: str
    curves: Curves


class InclusionCurves(TypedDict):
    center: list[float]
    curves: Curves


class Series(TypedDict):
    """The contents of `series.json`. docs/results.md says what each key means."""

    kind: str
    frames: list[str]
    times: list[float] | None
    verdicts: list[str]
    limits: list[float]
    calibration: Calibration | None
    amount: list[float]
    tissues: list[TissueCurves]
    inclusions: list[InclusionCurves]
    regions: list[RegionCurves]


def time_series(
    frames: Sequence[Result], names: Sequence[str], times: Sequence[float] | None
) -> Series:
    """Only one frame is held at a time, so `frames` may load each when it is asked for."""
    summaries, places, lows, highs = [], [], [], []
    for frame in frames:
        image, mesh = frame.finest, frame.finest.mesh
        parts = segment(mesh, image.values, image.sensitivity, image.baseline)
        summaries.append(frame.summary)
        places.append(parts.places)
        shown = (parts.values + (0.0 if image.baseline is None else image.baseline))[mesh.vertices]
        lows.append(float(shown.min()))
        highs.append(float(shown.max()))
    tissues = [tissue_rows(summary, float(mesh.node_volumes.sum())) for summary in summaries]
    return {
        "kind": words_of(summaries[0]).kind,
        "frames": list(names),
        "times": None if times is None else list(times),
        "verdicts": [str(summary.get("verdict")) for summary in summaries],
        "limits": [min(lows), max(highs)],
        "calibration": summaries[0].get("calibration"),
        "amount": [summary["amount"] for summary in summaries],
        "tissues": [_tissue_curves(rows) for rows in zip(*tissues, strict=True)],
        "inclusions": _inclusion_curves(frames, summaries, places, mesh.dim),
        "regions": [
            {"name": str(rows[0]["name"]), "curves": _curves(rows)}
            for rows in zip(*map(region_rows, summaries), strict=True)
        ],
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
            homes = [places[best][number] for best, number in clearest]
            amounts = _amounts_at(frames[frame].finest, homes)
            for row, amount in zip(in_frame, amounts, strict=True):
                _set_amount(row, amount, summaries[frame].get("calibration"))
    return [
        {"center": found[best][number]["center"], "curves": _curves(of_track)}
        for (best, number), of_track in zip(clearest, zip(*rows, strict=True), strict=True)
    ]


def _amounts_at(image: NodalImage, homes: Sequence[Place]) -> list[float]:
    """What one frame holds at the places where other frames have inclusions."""
    mesh, parts = image.mesh, segment(image.mesh, image.values, image.sensitivity, image.baseline)
    places = [home for home in homes if home.tissue is None]
    compact = iter(share_out(mesh, parts.values, image.sensitivity, places).amounts)
    organs = []
    if image.baseline is not None and (pieces := Pieces.of(mesh)):
        organs = bright_organs(pieces, image.baseline, image.sensitivity, faintest=0.0)

    def of_organ(home: Place) -> float:
        return sum(
            organ.amount
            for organ in organs
            if organ.label == home.tissue
            and np.median(distances_within(home.reach, home.points, mesh.points[organ.core])) < inf
        )

    return [next(compact) if home.tissue is None else of_organ(home) for home in homes]


def _set_amount(row: Row, amount: float, calibration: Calibration | None) -> None:
    """An interval moves with its value."""
    values = {"amount": amount} | ({"dye": amount / calibration["factor"]} if calibration else {})
    for key, value in values.items():
        for end in (f"{key}_low", f"{key}_high"):
            if isinstance(bound := row.get(end), float) and isinstance(old := row[key], float):
                row[end] = max(bound + value - old, 0.0)
        row[key] = value


def _curves(rows: Sequence[Row]) -> Curves:
    keys = dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row)
    return {
        key: [None if isinstance(value := row.get(key), str) else value for row in rows]
        for key in keys
        if key not in ("label", "name")
    }
