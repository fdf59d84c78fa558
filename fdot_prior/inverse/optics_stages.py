"""What is fitted to the excitation: the bulk optics, and then all detail if a mismatch remains."""

from dataclasses import dataclass, replace

import numpy as np

from fdot_prior.instrument.channel_layout import ChannelLayout
from fdot_prior.instrument.comparison import Comparison
from fdot_prior.instrument.geometry_settings import GeometryFitName
from fdot_prior.instrument.inspection import Agreement, Frame, Inspection, inspect
from fdot_prior.instrument.phases import PhaseComparison
from fdot_prior.inverse.excitation_fit import OPTICS, ExcitationFit, Freedom
from fdot_prior.inverse.linearised_excitation import GEOMETRY
from fdot_prior.light.coupling import Pixels
from fdot_prior.light.forward_model import ForwardModel
from fdot_prior.light.settings import OpticsFitName

# Readings beyond the couplings that "auto" wants for more than the bulk optics.
FOR_DETAIL = 50
# More shifts of single optodes than this are too slow for "auto".
MOST_SHIFTS = 1000
# Levels contradict a model that leaves this share of their fall with distance unexplained.
CONTRADICTED = 0.25


@dataclass(frozen=True)
class Wanted:
    """What may be fitted. `guessed`: nobody stated mua."""

    optics: OpticsFitName
    geometry: GeometryFitName
    any_light: bool
    guessed: bool = False


def fit_stages(fit: ExcitationFit, first: Inspection, wanted: Wanted) -> Inspection:
    """Advance `fit`, and return the frame's inspection at its end. Collective."""
    return _behind_attenuator(fit, first, wanted) or _to_levels(fit, first, wanted)


def _behind_attenuator(fit: ExcitationFit, first: Inspection, wanted: Wanted) -> Inspection | None:
    """If the levels contradict the optics that the arrival times show, fit to those alone."""
    frame, start = first.frame, fit.best

    def unexplained(found: Comparison | PhaseComparison) -> float:
        return float(np.sqrt(np.nanmean(found.residual**2))) / (found.span or np.inf)

    def contradicted(agreement: Agreement | None, times: float) -> bool:
        if agreement is None or agreement.phases is None:
            return False
        return unexplained(agreement.strict) > max(
            CONTRADICTED, times * unexplained(agreement.phases)
        )

    if len(fit.stated.omegas) < 2 or not contradicted(first.agreement, 0.0):
        return None
    if wanted.any_light:
        fit.allow_other_light()
    fit.fit_shapes()
    found = contradicted(inspect(frame, fit.best.lit).agreement, 2.0)
    if not found or wanted.optics == "none":
        fit.best.close()
        fit.best, fit.steps = start, 0
        fit.trust(first)
    return inspect(replace(frame, attenuated=True), fit.best.lit) if found else None


def _to_levels(fit: ExcitationFit, first: Inspection, wanted: Wanted) -> Inspection:
    if first.agreement is None or first.mixed_up:
        return first
    start, spare, inspection = fit.best, first.agreement.strict.spare, first
    bulk = {"mua", "musp"} if first.agreement.phases else {"mua"}
    forced = {wanted.optics, wanted.geometry, *["pose"] * (wanted.geometry == "optodes")}
    forced &= OPTICS | GEOMETRY
    detail = (OPTICS | GEOMETRY) - {"mua", "musp"} if spare >= FOR_DETAIL else set(forced)
    detail -= {"regions"} if len(fit.optics.tissues) < 2 else set()
    too_many = fit.geometry.optode_unknowns > MOST_SHIFTS and "optodes" not in forced
    if wanted.geometry == "none" or fit.stated.sources.placement == "inside":
        detail -= GEOMETRY
    elif wanted.geometry == "pose" or too_many:
        detail -= {"optodes"}
    allowed = {"auto": OPTICS, "none": set()}.get(wanted.optics, bulk | forced)
    held = (bulk | detail & OPTICS) - allowed if detail & GEOMETRY else set()
    bulk, detail = bulk & allowed, detail & (allowed | GEOMETRY)

    unasked = wanted.optics in ("auto", "none") and not wanted.guessed
    if wanted.any_light and not (unasked and fit.agrees and not fit.is_uneven):
        fit.allow_other_light()
    if bulk and not (unasked and fit.agrees):
        fit.fit_levels(Freedom(bulk, roughly=bool(detail)))
    # An optode may look faulty only for an organ beside it, so those are judged again.
    for _ in range(2):
        if detail and (forced or fit.is_uneven):
            dark = {"dark"} if first.frame.fits_offset else set()
            fit.fit_levels(Freedom(bulk | detail | dark, forced, held))
        if fit.best is start:
            break
        start, before = fit.best, inspection
        frame = replace(moved_frame(first.frame, fit.stated, start.lit), dark=fit.dark)
        inspection = inspect(frame, start.lit)
        if inspection.agreement is None or inspection.optodes == before.optodes:
            break
        fit.trust(inspection)
    return inspection


def moved_frame(frame: Frame, stated: ForwardModel, model: ForwardModel) -> Frame:
    """At the fitted places of the optodes, and without the pixels that no longer see the body."""
    if model.couplings is stated.couplings:
        return frame
    readings, present = frame.readings, frame.layout.present
    if isinstance(model.detectors, Pixels):
        lost = np.diff(model.detectors.points.indptr)[model.pairs[:, 1]] == 0
        count = np.count_nonzero(lost & np.isfinite(readings.emission))
        present = present[~lost[present]]
        readings = replace(
            readings,
            emission=np.where(lost, np.nan, readings.emission),
            dropped=readings.dropped | {"pixel misses the body in the fitted geometry": int(count)},
        )
    places = ChannelLayout.of(model, readings.emission).places
    layout = replace(frame.layout, places=places, present=present)
    return replace(frame, readings=readings, layout=layout)
