"""The answer of a run in a few words: how much there is, and where."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fdot_prior.analysis.summary import Summary

_MOST_LISTED = 5


def found_line(run: "Summary") -> str:
    inclusions, specks = run["inclusions"], len(run["specks"])
    aside = f"; also {specks} speck{'s' * (specks > 1)} on the surface" if specks else ""
    if not inclusions:
        return f"no inclusion{aside}"
    first = inclusions[0]
    centre = ", ".join(f"{round(x, 1) + 0.0:.1f}" for x in first["center"])
    count = f"{len(inclusions)} inclusions, the highest" if inclusions[1:] else "1 inclusion,"
    return f"{count} at ({centre}) mm with a peak of {first['peak']:.3g}/mm{aside}"


def amount_line(run: "Summary") -> str:
    pmol = " pmol/mm" if run.get("dimension") == 2 else " pmol"
    key, unit = ("dye", pmol) if "calibration" in run else ("amount", "")

    def amount(entry: Mapping[str, object]) -> str:
        intervals = entry.get("intervals")
        ends = " ({:.3g} to {:.3g})".format(*intervals[key]) if isinstance(intervals, dict) else ""
        return f"{entry[key]:.3g}{unit}{ends}"

    inclusions = run["inclusions"]
    listed = ", ".join(map(amount, inclusions[:_MOST_LISTED]))
    more = ", ..." if inclusions[_MOST_LISTED:] else ""
    inside = f"{listed}{more} in the inclusion{'s' * (len(inclusions) > 1)}; " if listed else ""
    level = "; 90 % intervals, if musp is right" if "intervals" in run else ""
    return f"{inside}{amount(run)} in the whole body{level}"
