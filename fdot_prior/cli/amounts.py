"""The answer of a run in a few words: how much there is, and where."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from fdot_prior.analysis.words import FLUORESCENCE, words_of

if TYPE_CHECKING:
    from fdot_prior.analysis.summary import Summary

_MOST_LISTED = 5


def found_line(run: "Summary") -> str:
    inclusions, specks = run["inclusions"], len(run["specks"])
    aside = f"; also {specks} speck{'s' * (specks > 1)} on the surface" if specks else ""
    if not inclusions:
        return f"no inclusion{aside}"
    names = {tissue["label"]: tissue.get("name") for tissue in run.get("tissues", [])}
    labels = dict.fromkeys(each.get("tissue") for each in inclusions)
    tissues = [names.get(label) or f"label {label}" for label in labels if label is not None]
    if tissues:
        aside = f"; tissues that stand out: {', '.join(tissues)}{aside}"
    others = [each for each in inclusions if each.get("tissue") is None or not inclusions[1:]]
    if not others:
        return f"no inclusion but {aside[2:]}"
    centre = ", ".join(f"{round(x, 1) + 0.0:.1f}" for x in others[0]["center"])
    count = f"{len(others)} inclusions, the highest" if others[1:] else "1 inclusion,"
    peak = f"{others[0]['peak']:.3g}{words_of(run).suffix}"
    return f"{count} at ({centre}) mm with a peak of {peak}{aside}"


def amount_line(run: "Summary") -> str:
    inclusions = run["inclusions"]
    listed = ", ".join(_quantity(run, each, "amount") for each in inclusions[:_MOST_LISTED])
    more = ", ..." if inclusions[_MOST_LISTED:] else ""
    inside = f"{listed}{more} in the inclusion{'s' * (len(inclusions) > 1)}; " if listed else ""
    level = "; 90 % intervals, if musp is right" if "intervals" in run else ""
    return f"{inside}{_quantity(run, run, 'amount')} in the whole body{level}"


def region_lines(run: "Summary") -> Iterator[str]:
    names = {"amount": words_of(run).amount, "detection_limit": "detection limit"}
    for region in run.get("regions", []):
        keys = ["amount", "excess"] + ["detection_limit"] * (region["detection_limit"] is not None)
        figures = (f"{names.get(key, key)} {_quantity(run, region, key)}" for key in keys)
        yield (
            f"{printable(region['name'])}: {', '.join(figures)}"
            + "; poorly seen" * region["poorly_seen"]
        )


def printable(name: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in name)


def _quantity(run: "Summary", entry: Mapping[str, object], key: str) -> str:
    """With its interval, and as dye if the run is calibrated."""
    words = words_of(run)
    unit = "" if words is FLUORESCENCE else f" {words.amount_unit(run.get('dimension', 3))}"
    if "calibration" in run:
        key = "dye" if key == "amount" else f"{key}_dye"
        unit = " pmol/mm" if run.get("dimension") == 2 else " pmol"
    ends = intervals.get(key) if isinstance(intervals := entry.get("intervals"), dict) else None
    return f"{entry[key]:.3g}{unit}" + (" ({:.3g} to {:.3g})".format(*ends) if ends else "")
