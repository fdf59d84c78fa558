"""From the quantities that a file of readings holds to the channels that can be used."""

import logging
from collections.abc import Callable
from pathlib import Path

import numpy as np

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.errors import InputError, bad_input
from fdot_prior.findings import report
from fdot_prior.instrument.modulation import Modulation
from fdot_prior.instrument.readings import Readings
from fdot_prior.io.tables.vocabulary import Vocabulary

log = logging.getLogger(__name__)

# What may stand beside "ex" or "em" in a heading: a wavelength, or a word for an amount of light.
_BESIDE = (
    r"(?:\d{3,4}(?:nm)?|[iuφ]|phi|int|intensity|amp|amplitude|sig|signal|counts?|light|raw|mean"
    r"|meas|measured|reading|value|data){0,3}"
)
# Names of columns, sheets and arrays. NIRFAST's flamplitude is an emission that may stand alone.
SYNONYMS = {
    "source": "s src sources sourceid srcid sourceno srcno sourcenumber sourceindex "
    "srcnum srcindex srcidx sourceidx",
    "detector": "d det detectors detectorid detid detectorno detno detectornumber "
    "detectorindex detnum detindex detidx detectoridx",
    "excitation": "ex exc intrinsic xamplitude amplitudex",
    "emission": "em emi fl fluo fluor fluorescence",
    "flamplitude": "amplitudefl",
    "ratio": "born bornratio normalisedborn normalizedborn normalisedbornratio normalizedbornratio",
    "sigma": "sd std stdev stddev standarddeviation",
    "active": "enabled use",
    "excitation_phase": "xphase phasex excitationphase phaseexcitation "
    "exphase phaseex excphase phaseexc",
    "emission_phase": "flphase phasefl emissionphase phaseemission "
    "emphase phaseem fluorescencephase",
    "frequency": "freq frequencymhz",
    **dict.fromkeys(("mmphase", "mmamplitude"), ""),
}
NAMES = Vocabulary(
    SYNONYMS,
    headers=[{"source", "detector"}, {"flamplitude"}],
    patterns={
        "excitation": f"{_BESIDE}(?:ex|exc|excitation|intrinsic){_BESIDE}|(?:[uφ]|phi)x",
        "emission": f"{_BESIDE}(?:em|emi|emission|fl|fluo|fluor|fluorescence){_BESIDE}"
        "|(?:[uφ]|phi)m",
    },
    sufficient=("ratio", "flamplitude"),
)
QUANTITIES = ("excitation", "emission", "flamplitude", "ratio", "sigma")
PHASES = ("excitation_phase", "emission_phase")

Quantities = dict[str, Floats]


def usable_readings(
    path: Path,
    pairs: Ints,
    quantities: Quantities,
    active: Bools | None = None,
    fault: Callable[[str, int], InputError] | None = None,
    modulation: Modulation | None = None,
) -> Readings:
    """The channels that are switched on and have values, sorted, with a count of the others.

    Args:
        pairs: (channels, 2): the positions of each channel's optodes.
        quantities: One value for each channel, under those of `QUANTITIES` that the file has.
        fault: Makes the error for a cause in a channel, if the file has places to name.
        modulation: On the same channels.
    """
    signal, excitation, calibrated = signal_of(path, quantities)
    sigma = quantities.get("sigma")
    present = [values for values in (signal, excitation, sigma) if values is not None]
    if modulation is not None:
        present += list(np.vstack([*modulation.amplitudes, *modulation.lags]))
    nowhere = np.zeros(len(pairs), dtype=bool)
    unlit = (
        nowhere if excitation is None else (excitation <= 0) & (True if active is None else active)
    )
    keep, dropped = _drop(
        {
            "switched off": nowhere if active is None else ~active,
            "empty or not finite": ~np.isfinite(present).all(axis=0),
            "without positive excitation": unlit,
            "with a sigma of zero": nowhere if sigma is None else sigma == 0,
        }
    )
    if not keep.any():
        causes = ", ".join(f"{count} {cause}" for cause, count in dropped.items())
        advice = ""
        if excitation is not None and (excitation < 0).any():
            advice = ". Are these logarithms or decibels? Give linear amplitudes"
        raise bad_input(path, f"no channel can be used ({causes or 'there are none'}){advice}")
    if sigma is not None and (negative := np.flatnonzero(keep & (sigma < 0))).size:
        cause = f"sigma is {sigma[negative[0]]:g}, but a standard deviation cannot be negative"
        raise fault(cause, negative[0]) if fault else bad_input(path, cause)
    order = np.flatnonzero(keep)[_sorted(path, pairs[keep], [values[keep] for values in present])]
    # Ratios that come with their excitation are handed on as the emission that they stand for.
    scale = excitation if excitation is not None and signal is quantities.get("ratio") else 1.0
    with np.errstate(all="ignore"):
        emission = (signal * scale)[order]
        if excitation is not None and not np.isfinite(emission / excitation[order]).all():
            raise bad_input(path, "an excitation is so small that the ratio overflows")
        deviations = None if sigma is None else (sigma * scale)[order]
    return Readings(
        addresses=pairs[order],
        emission=emission,
        excitation=None if excitation is None else excitation[order],
        sigma=deviations,
        calibrated=calibrated,
        dropped=dropped,
        unlit=np.unique(pairs[unlit], axis=0),
        modulation=modulation and modulation.by_channel(lambda values: values[order]),
    )


def signal_of(path: Path, quantities: Quantities) -> tuple[Floats, Floats | None, bool]:
    """The emission or the ratio; the excitation; and whether the emission is calibrated."""
    excitation = quantities.get("excitation")
    if "flamplitude" in quantities:
        # NIRFAST fills the columns of what was not measured with zeros.
        if excitation is None or not np.nan_to_num(excitation).any():
            log.info("%s has no excitation: taken as NIRFAST's calibrated amplitudes", path)
            return quantities["flamplitude"], None, True
        return quantities["flamplitude"], excitation, False
    if "emission" in quantities and excitation is not None:
        if "ratio" in quantities:
            log.info("%s: the ratio is computed from emission and excitation, not read", path)
        return quantities["emission"], excitation, False
    if "ratio" in quantities and not {"emission", "sigma"} <= set(quantities):
        return quantities["ratio"], excitation, False
    found = " and ".join(quantities) or "none of them"
    raise bad_input(path, f"fluorescence needs excitation and emission, or ratio; this has {found}")


def _drop(unusable: dict[str, Bools]) -> tuple[Bools, dict[str, int]]:
    """Which channels remain, and how many go for each cause. Only the first cause counts."""
    keep = np.ones_like(next(iter(unusable.values())))
    dropped = {}
    for cause, applies in unusable.items():
        if count := int(np.count_nonzero(keep & applies)):
            dropped[cause] = count
        keep &= ~applies
    return keep, dropped


def _sorted(path: Path, pairs: Ints, values: list[Floats]) -> Ints:
    """The order by source and detector, and among repeats of a pair by value."""
    keys = pairs[:, 0].astype(np.int64) * (int(pairs[:, 1].max()) + 1) + pairs[:, 1]
    order = np.argsort(keys, kind="stable")
    if repeats := np.count_nonzero(np.diff(keys[order]) == 0):
        report(
            "repeated-pairs",
            "note",
            f"{path}: {repeats} of the readings repeat a source-detector pair; each counts as a "
            "measurement",
        )
        return np.lexsort([*values, keys])
    return order
