"""Inclusions, tissues and regions as flat rows, for tables and curves."""

from collections.abc import Mapping

from fdot_prior.analysis.summary import Summary

type Row = dict[str, float | str | None]
DECAYING = ("lifetime", "amount_1", "amount_2")


def inclusion_rows(summary: Summary) -> list[Row]:
    return [flat(inclusion) for inclusion in summary["inclusions"]]


def region_rows(summary: Summary) -> list[Row]:
    return [flat(region) for region in summary.get("regions", [])]


def tissue_rows(summary: Summary, volume: float) -> list[Row]:
    """A mesh without labels has one tissue: the body, which has this `volume`."""
    if summary["tissues"]:
        return [{"label": None, "name": None} | flat(tissue) for tissue in summary["tissues"]]
    body = body_row(summary)
    row: Row = {"label": None, "name": "body", "volume": volume}
    for whole, per_volume in (("amount", "mean"), ("dye", "concentration")):
        for end in ("", "_low", "_high"):
            if isinstance(amount := body.get(whole + end), float):
                row |= {per_volume + end: amount / volume, whole + end: amount}
    return [row | {key: value for key, value in body.items() if key.startswith(DECAYING)}]


def body_row(summary: Summary) -> Row:
    keys = ("amount", "dye", *DECAYING, "intervals")
    return flat({key: summary.get(key) for key in keys if key in summary})


def flat(entry: Mapping[str, object]) -> Row:
    """`center` becomes x, y and z. An interval follows its value, as NAME_low and NAME_high."""
    intervals = entry.get("intervals")
    row: Row = {}
    for key, value in entry.items():
        bounds = intervals.get(key, ()) if isinstance(intervals, dict) else ()
        for end, item in zip(("", "_low", "_high"), (value, *bounds), strict=False):
            if key == "center" and isinstance(item, list):
                row |= {axis + end: x for axis, x in zip("xyz", item, strict=True)}
            elif isinstance(item, str | int | float | None):
                row[key + end] = int(item) if isinstance(item, bool) else item
    return row
