"""What a result records of the readings, the optics, the instrument and the findings."""

from collections.abc import Sequence
from typing import get_args

import numpy as np
from scipy.linalg import norm

from fdot_prior.analysis.result import Fit
from fdot_prior.analysis.summary import BandEntry, InstrumentEntry, OpticsEntry, Outlier, Summary
from fdot_prior.findings import Finding, Severity, verdict
from fdot_prior.instrument.inspection import Inspection
from fdot_prior.instrument.interface import Instrument
from fdot_prior.inverse.optics_fit import OpticsFit
from fdot_prior.inverse.reconstruction import Reconstruction
from fdot_prior.light.forward_model import ForwardModel
from fdot_prior.light.optodes import NO_SOURCE

# The readings file marks every outlier; the summary lists this many.
MOST_LISTED_OUTLIERS = 500


def add_findings(summary: Summary, findings: Sequence[Finding]) -> None:
    """The worst come first."""
    ranked = sorted(findings, key=lambda finding: -get_args(Severity).index(finding.severity))
    summary["verdict"] = verdict(findings)
    summary["findings"] = [
        {"code": f.code, "severity": f.severity, "message": f.message} for f in ranked
    ]
    summary["warnings"] = [finding.message for finding in ranked]


def channels_in_use(
    inspection: Inspection, image: Reconstruction, model: ForwardModel, instrument: Instrument
) -> tuple[Fit, dict[str, int]]:
    """The channels in use, and how many others were dropped for each cause."""
    readings, ratios = inspection.frame.readings, inspection.ratios
    bands = inspection.bands or [inspection]
    expected = [band.agreement.strict.expected for band in bands if band.agreement]
    compared = len(expected) == len(bands)
    used, dropped = np.isfinite(readings.emission), dict(readings.dropped)
    for cause, lost in {
        "no light in the model": model.excitation <= 0,
        "not above the dark level, or not in the blank": np.isnan(ratios.values),
        "excitation lost in the dark noise": inspection.faint & ~image.term.measurement.usable,
    }.items():
        if count := np.count_nonzero(used & lost):
            dropped[cause] = int(count)
        used &= ~lost
    return Fit(
        readings.addresses[used],
        ratios.values[used],
        (image.predicted + image.instrument.added)[used],
        image.outlier[used],
        instrument.image_shape,
        ratios.excitation[used] if compared and ratios.excitation is not None else None,
        np.concatenate(expected)[used] if compared else None,
        inspection.frame.layout.band[used] if inspection.bands else None,
    ), dropped


def optics_entry(fit: OpticsFit, inspection: Inspection, guessed: bool) -> OpticsEntry:
    """Collective."""
    domain = fit.model.domain
    return {
        "fit": fit.method,
        "light": fit.model.light,
        "stated_mua": None if guessed else fit.stated_mua,
        "mua": fit.mean_mua,
        "mua_range": [-domain.max(-fit.mua), domain.max(fit.mua)],
        "tissues": {str(label): mua for label, mua in fit.tissues.items()},
        "stated_musp": fit.stated_musp,
        "musp": fit.mean_musp,
        "mismatch_before": fit.before,
        "mismatch": inspection.agreement.strict.spread if inspection.agreement else None,
        "steps": fit.steps,
        "dark": inspection.dark,
    }


def instrument_entry(inspection: Inspection, image: Reconstruction) -> InstrumentEntry:
    fit, groups = image.instrument, inspection.frame.layout.groups
    return {
        "fitted": list(fit.fitted),
        "bleed_through": fit.bleed_through,
        "gains": {
            g.role: dict(zip(g.ids, fit.gains[g.role].tolist(), strict=True))
            for g in groups
            if fit.gains
        },
        "gain_spread": fit.gain_spread,
        "dark": fit.dark,
        "dark_noise": fit.dark_noise,
        "faulty": {role: ids for role, ids in inspection.optodes.items() if ids},
    }


def band_entries(image: Reconstruction) -> list[BandEntry]:
    """Collective."""
    term, entries = image.term, list[BandEntry]()
    data = term.measurement
    left = data.g - image.predicted - image.instrument.added
    for number, name in enumerate(data.model.band_names):
        weights, tissue = (
            term.weights * (data.layout.band == number),
            data.model.bands[number].emitting,
        )
        entries.append(
            {
                "name": name,
                "measurements": int(np.count_nonzero(weights)),
                "misfit": float(norm(weights * left) / (norm(weights * data.g) or 1.0)),
                "mua": tissue.domain.mean(tissue.fitted_mua),
                "musp": tissue.mean_musp,
                "emission_factor": image.emission_factors[number],
                "bleed_through": float(image.instrument.leaks[number]),
            }
        )
    return entries


def listed_outliers(fit: Fit, instrument: Instrument, bands: Sequence[str]) -> list[Outlier]:
    listed = []
    for channel in np.flatnonzero(fit.outlier)[:MOST_LISTED_OUTLIERS]:
        source, detector = instrument.names(*fit.addresses[channel].tolist())
        if fit.band is not None:
            source = f"{source} in {bands[fit.band[channel]]}".removeprefix(
                f"{NO_SOURCE.ids[0]} in "
            )
        measured, predicted = float(fit.measured[channel]), float(fit.predicted[channel])
        listed.append(
            Outlier(source=source, detector=detector, measured=measured, predicted=predicted)
        )
    return listed
