"""Mistakes that spoil all readings at once, each told by its mark on the excitation."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from fdot_prior.arrays import Floats, Ints
from fdot_prior.findings import Finding
from fdot_prior.instrument.channel_layout import ChannelLayout
from fdot_prior.instrument.comparison import Comparison, compare
from fdot_prior.instrument.corrections import Corrections
from fdot_prior.instrument.faulty_optodes import renumbered
from fdot_prior.instrument.ratio import born_ratios
from fdot_prior.instrument.readings import Readings

# A mismatch below this, in ln(excitation), is too small for any of these mistakes.
SUSPICIOUS = 0.08
# Another reading of the files is believed if it leaves at most this share of the mismatch.
EXPLAINED = 0.5
# No optics let light fade at under this share of the stated rate.
FLAT = 0.1
# Optodes closer than this, in mm, are in one place.
SAME_PLACE = 1e-3


def mix_up(
    measured: Floats, emission: Floats, strict: Comparison, loose: Comparison
) -> Finding | None:
    """The first that fits. Both wavelengths are NaN where a reading is left out."""
    if _mean_gap(strict) < SUSPICIOUS:
        return None
    found = _swapped_columns(emission, strict) or _logarithms(measured, strict)
    if found is None and _mean_gap(loose) > SUSPICIOUS:
        found = coinciding_optodes(loose.layout, 0.0) or _numbering(measured, loose)
    return found or _no_light(strict, loose)


def _no_light(strict: Comparison, loose: Comparison) -> Finding | None:
    if abs(strict.steepness + 1) > FLAT or strict.span < loose.spread:
        return None
    return Finding(
        "no-excitation",
        "bad",
        "The excitation does not fade with distance, as light in tissue does. Was the laser off, "
        "or are the readings out of order? If an attenuator was set for each pair, divide both "
        "wavelengths by it, or give the ratios alone",
    )


def wrong_blank(readings: Readings, known: Corrections, blank: Readings | None) -> Finding | None:
    """Without dye, most ratios cannot be far above the highest that there are with it."""
    if blank is None:
        return None
    own, empty = (born_ratios(each, known).size for each in (readings, blank))
    own, empty = own[np.isfinite(own)], empty[np.isfinite(empty)]
    if not (len(own) and len(empty)) or np.median(empty) * EXPLAINED <= np.quantile(own, 0.9):
        return None
    return Finding(
        "wrong-blank",
        "bad",
        f"The blank's ratios are about {np.median(empty):.3g}, and those with dye only "
        f"{np.median(own):.3g}, so it was not subtracted. Are excitation and emission swapped in "
        "data.blank, or is it another measurement?",
    )


def _mean_gap(comparison: Comparison) -> float:
    """Unlike the spread, it feels a few optodes that are far off."""
    return float(np.nanmean(np.abs(comparison.residual)))


def _logarithms(measured: Floats, strict: Comparison) -> Finding | None:
    """Light falls exponentially with distance. These numbers fall in a straight line."""
    layout, present = strict.layout, measured[measured > 0]
    undone = np.exp(10 * (measured - present.max()) / (np.ptp(present) or 1.0))

    def unexplained(values: Floats) -> float:
        flat = compare(values, np.ones(len(values)), layout, 0.0)
        fit = compare(values, 1 / layout.distances.clip(min=1), layout, 0.0, any_optics=True)
        return _mean_gap(fit) / (_mean_gap(flat) or np.inf) if fit and flat else np.nan

    as_light = (1.5 if strict.steepness < -0.5 else 0.3) * unexplained(measured)
    if not unexplained(undone) < min(as_light, EXPLAINED):
        return None
    return Finding(
        "logarithms",
        "bad",
        "The excitation does not fall with distance as light does: the readings look like "
        "logarithms or decibels. Give linear amplitudes at both wavelengths",
    )


def _swapped_columns(emission: Floats, strict: Comparison) -> Finding | None:
    """Fluorescence depends on the distance between the optodes less than the excitation does."""
    other = compare(emission, strict.modelled, strict.layout, 0.0)
    if other is None or other.steepness < strict.steepness + 0.1:
        return None
    follows = other.steepness > -2 / 3 and other.used.sum() >= strict.used.sum() / 2
    if not follows or _mean_gap(other) > 1.5 * EXPLAINED * _mean_gap(strict):
        return None
    return Finding(
        "swapped-columns",
        "bad",
        "The emission readings follow the model's excitation better than the excitation readings "
        "do. Are excitation and emission swapped? Exchange the two columns or files",
    )


def coinciding_optodes(layout: ChannelLayout, least_share: float) -> Finding | None:
    """If more than this share of the sources, or of the detectors, lie on another."""
    ends = {"source": layout.places[:, :3], "detector": layout.places[:, 3:]}
    for group in layout.groups:
        if group.role in ends:
            parts, first = np.unique(group.of_reading, return_index=True)
            twins = KDTree(ends[group.role][first]).query_pairs(SAME_PLACE, output_type="ndarray")
            # One pair alone is one optode in the wrong place, and is found as such.
            if (count := len(np.unique(twins))) > max(least_share * len(parts), 2):
                return Finding(
                    "coinciding-optodes",
                    "doubtful" if least_share else "bad",
                    f"{count} of the {len(parts)} {group.role}s coincide with another, such as "
                    f"{group.named(parts[min(twins.tolist())])}. Is a column of their positions, "
                    "such as z, empty or missing?",
                )
    return None


def _numbering(measured: Floats, loose: Comparison) -> Finding | None:
    best, cause, most_of_one = EXPLAINED, None, (loose.used @ loose.layout.incidence).max()
    for description, ends in _renumberings(loose.layout):
        other = renumbered(measured, loose, ends)
        if other is not None and (common := other.used & loose.used).sum() > loose.used.sum() / 2:
            theirs, own = (np.abs(each.residual[common]) for each in (other, loose))
            # What one optode alone accounts for is that optode's fault.
            several = np.count_nonzero(own > SUSPICIOUS) > 1.5 * most_of_one
            if several and theirs.sum() < best * own.sum():
                best, cause = theirs.sum() / own.sum(), description
    if cause is None:
        return None
    return Finding(
        "numbering",
        "bad",
        f"The numbering of the optodes looks wrong: the excitation fits far better if {cause}. "
        "Check the ids in the readings against the optodes' tables",
    )


def _renumberings(layout: ChannelLayout) -> Iterator[tuple[str, tuple[Ints, Ints]]]:
    if len(layout.groups) != 2:
        return
    own = [group.of_reading for group in layout.groups]
    counts = [len(group.ids) for group in layout.groups]
    changes = {
        "off by one (too high)": [(ids - 1) % n for ids, n in zip(own, counts, strict=True)],
        "off by one (too low)": [(ids + 1) % n for ids, n in zip(own, counts, strict=True)],
        "in reverse order": [n - 1 - ids for ids, n in zip(own, counts, strict=True)],
    }
    for change, (sources, detectors) in changes.items():
        yield f"the readings' source and detector ids are both {change}", (sources, detectors)
        yield f"the readings' source ids are {change}", (sources, own[1])
        yield f"the readings' detector ids are {change}", (own[0], detectors)
    yield "the readings' source and detector ids are exchanged", (own[1], own[0])
