"""All that can be known of a frame before an image is sought."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from fdot_prior.arrays import Bools, Floats
from fdot_prior.findings import Finding
from fdot_prior.instrument.channel_layout import ChannelLayout
from fdot_prior.instrument.clipping import clipped_readings, clipping_finding
from fdot_prior.instrument.comparison import (
    FAINTEST,
    OFFSET_ERROR,
    Comparison,
    compare,
    dark_offset,
)
from fdot_prior.instrument.corrections import Corrections
from fdot_prior.instrument.faulty_optodes import (
    faulty_optodes,
    one_sided,
    optode_findings,
    readings_of,
)
from fdot_prior.instrument.mismatch import Mismatch
from fdot_prior.instrument.mix_ups import coinciding_optodes, mix_up, wrong_blank
from fdot_prior.instrument.phases import PhaseComparison, in_convention, phase_convention
from fdot_prior.instrument.ratio import Ratios, born_ratios
from fdot_prior.instrument.readings import Readings
from fdot_prior.instrument.settings import InstrumentSettings
from fdot_prior.light.forward_model import ForwardModel
from fdot_prior.light.validity import optics_per_cm

ATTENUATED = Finding(
    "attenuated",
    "note",
    "The excitation's levels do not follow the light, though its arrival times do, as when an "
    "attenuator is set for each pair. The levels were not used. The ratios hold only if both "
    "wavelengths were attenuated alike",
)


@dataclass(frozen=True, eq=False)
class Frame:
    """Readings on a model's channels, NaN where there is none, and what is known about them.

    Attributes:
        blank: A measurement without dye.
        robust: Whether faulty readings are left out, or only named.
        lifetimes: Of two dyes, in ns, if they are known.
        attenuated: Each pair has an unknown factor at both wavelengths, so levels say nothing.
        dark: An offset of the excitation that was fitted along with the optics.
    """

    readings: Readings
    layout: ChannelLayout
    settings: InstrumentSettings
    blank: Readings | None = None
    robust: bool = True
    lifetimes: tuple[float, ...] | None = None
    attenuated: bool = False
    dark: float = 0.0

    @property
    def fits_offset(self) -> bool:
        """Whether the excitation's dark level is unknown, and may be fitted."""
        return self.robust and self.settings.level("dark", "excitation") is None


@dataclass(frozen=True, eq=False)
class Agreement:
    """The excitation of the sound readings beside the model's.

    Attributes:
        measured: NaN for the others.
        strict, loose: At the model's own optics, and at any bulk optics.
        phases: Of modulated light.
    """

    measured: Floats
    strict: Comparison
    loose: Comparison
    mismatch: Mismatch
    phases: PhaseComparison | None = None

    @classmethod
    def of(
        cls,
        measured: Floats,
        model: ForwardModel,
        frame: Frame,
        dark_noise: float | None,
        start: Floats | None = None,
    ) -> Self | None:
        """None if the readings are too few. The last two are as for `compare`. Collective."""
        layout, modelled = frame.layout, model.excitation
        loose = compare(measured, modelled, layout, dark_noise, any_optics=True, start=start)
        if loose is None:
            return None
        strict = compare(measured, modelled, layout, loose.dark_noise, start=loose.weights)
        if strict is None:
            return None
        mismatch = Mismatch.of(strict, loose, model.tissue)
        return cls(
            measured, strict, loose, mismatch, compared_phases(frame, model, loose.own_noise)
        )


@dataclass(eq=False)
class Inspection:
    """
    Attributes:
        faulty: The readings that are clipped, or of a faulty optode.
        faint: Those whose excitation is lost in the dark noise.
        optodes: The ids of the faulty optodes, by role.
        agreement: None without excitation readings, or with too few.
        dark: The offset that was found in the excitation, and taken off.
        mixed_up: A mistake spoils all of the readings, so nothing should be fitted to them.
        findings: They are not yet reported.
        bands: Each band's own, if this is a stack of them.
    """

    frame: Frame
    ratios: Ratios
    faulty: Bools
    faint: Bools
    optodes: dict[str, list[str]] = field(default_factory=dict)
    agreement: Agreement | None = None
    dark: float = 0.0
    mixed_up: bool = False
    findings: list[Finding] = field(default_factory=list)
    bands: tuple["Inspection", ...] = ()


def in_our_convention(frames: list[Frame], model: ForwardModel, shown_by: int = 0) -> list[Frame]:
    """With phases that are lags in degrees. One frame shows what they were."""
    factor, finding = phase_convention(frames[shown_by].readings, model, frames[shown_by].layout)
    if finding is None:
        return frames
    finding.report()
    blank = frames[0].blank and in_convention(frames[0].blank, factor)
    return [replace(f, readings=in_convention(f.readings, factor), blank=blank) for f in frames]


def compared_phases(frame: Frame, model: ForwardModel, noise: Floats) -> PhaseComparison | None:
    """At the lowest frequency, if the light is modulated."""
    if (light := frame.readings.modulation) is None:
        return None
    lags, modelled = light.lags[0, light.lowest], model.complex_excitation[light.lowest]
    return PhaseComparison.of(lags, modelled, noise, frame.layout)


def inspect(frame: Frame, model: ForwardModel) -> Inspection:
    """Collective."""
    readings, layout = frame.readings, frame.layout
    known, nowhere = Corrections(frame.settings, layout.groups), np.zeros(model.shape[0], bool)
    known = known.with_dark(frame.dark) if frame.dark else known
    found = Inspection(frame, born_ratios(readings, known, frame.blank), nowhere.copy(), nowhere)
    found.dark = frame.dark
    if mistake := optics_per_cm(model.tissue) or wrong_blank(readings, known, frame.blank):
        found.ratios, found.mixed_up, found.findings = born_ratios(readings, known), True, [mistake]
    elif readings.excitation is not None:
        _find_clipping(found, "emission", known)
        if not frame.attenuated:
            _judge_excitation(found, model, known)
        elif phases := compared_phases(frame, model, np.where(model.excitation > 0, 0.0, np.inf)):
            found.findings += [ATTENUATED, *phases.findings()]
    if not (found.findings or found.agreement or readings.absolute) and (
        twins := coinciding_optodes(layout, 0.5)
    ):
        found.findings.append(twins)
    return found


def _find_clipping(
    found: Inspection, wavelength: str, known: Corrections, expected: Floats | None = None
) -> bool:
    groups, robust = found.frame.layout.groups, found.frame.robust
    values = getattr(found.frame.readings, wavelength)
    clipped = clipped_readings(values, known.saturation(wavelength), groups, expected)
    if clipped.any():
        found.faulty |= clipped
        found.findings.append(clipping_finding(clipped, values, wavelength, groups[-1], robust))
    return bool(clipped.any())


def _compare(found: Inspection, model: ForwardModel) -> Agreement | None:
    """Renew the agreement, unless too few readings are left for one."""
    assert found.ratios.excitation is not None
    measured, last = np.where(found.faulty, np.nan, found.ratios.excitation), found.agreement
    noise = found.frame.settings.noise_at("excitation")
    agreement = Agreement.of(measured, model, found.frame, noise)
    if agreement and agreement.loose.dark_noise < (least := OFFSET_ERROR * abs(found.dark)):
        agreement = Agreement.of(measured, model, found.frame, least)
    found.agreement = agreement or last
    return found.agreement


def _judge_excitation(found: Inspection, model: ForwardModel, known: Corrections) -> None:
    frame, layout, first = found.frame, found.frame.layout, _compare(found, model)
    if _find_clipping(found, "excitation", known, first.loose.expected if first else None):
        first = _compare(found, model)
    if first is None:
        return
    optodes, loose = faulty_optodes(first.measured, first.loose), first.loose
    if any(map(len, optodes)):
        # A broken optode can hold the fit in a poor minimum, from which any numbering looks better.
        start = np.where(readings_of(optodes, layout), 1e-3, 1.0)
        options = first.measured, model.excitation, layout, loose.dark_noise
        loose = compare(*options, any_optics=True, start=start) or loose
    emission, last = np.where(found.faulty, np.nan, frame.readings.emission), first
    if mistake := mix_up(first.measured, emission, first.strict, loose):
        found.mixed_up, found.findings = True, [mistake]
        return
    unequal = list(map(np.setdiff1d, one_sided(found.ratios.values, first.loose), optodes))
    optodes = list(map(np.union1d, optodes, unequal))
    if any(map(len, optodes)):
        found.findings += optode_findings(
            first.measured, first.loose, optodes, unequal, frame.robust
        )
        found.faulty |= readings_of(optodes, layout)
        last = _compare(found, model) or first
        for group, parts in zip(layout.groups, optodes, strict=True):
            found.optodes[group.role] = [group.ids[part] for part in parts]
    if frame.fits_offset and (more := dark_offset(last.measured, last.loose, last.mismatch.slight)):
        found.dark += more
        found.ratios = born_ratios(frame.readings, known.with_dark(found.dark), frame.blank)
        last = _compare(found, model) or last
    if found.dark:
        message = (
            f"The excitation has a dark offset of about {found.dark:.3g}. That was fitted and "
            "taken off. It is safer to measure it, and give instrument.dark"
        )
        found.findings.append(Finding("dark-offset", "note", message))
    assert found.ratios.excitation is not None
    light = np.fmin(last.loose.expected, 2 * found.ratios.excitation)
    too_dark = light < FAINTEST * last.loose.dark_noise
    found.faint = too_dark & np.isfinite(found.ratios.values) & ~found.faulty
