"""What a case's bands, its dyes and its kind of light need of each other."""

from collections.abc import Sequence
from pathlib import Path

from pydantic import ValidationError

from fdot_prior.case.bands import BandSettings, DyeSettings, file_stem
from fdot_prior.case.schema import BadKey, Key
from fdot_prior.case.sections import Case, DataSettings
from fdot_prior.light.settings import too_many_dyes

_NEED_AN_EXCITATION = (
    *("optodes.sources", "optodes.file", "data.excitation", "data.frequency", "data.lifetimes"),
    *("camera.beams", "camera.rotation.from_source", "camera.bleed_through"),
    *("camera.excitation.exposure", "camera.min_excitation", "analysis.calibration"),
    "instrument.simulate.bleed_through",
)


def check_bands(case: Case) -> None:
    """Refuse keys that contradict each other. What is merely absent may come later."""
    for section in ("bands", "dyes"):
        _check_names(section, getattr(case, section))
    for key in ("frequency", "lifetimes"):
        if case.bands and getattr(case.data, key):
            raise BadKey(("data", key), "[[bands]] take continuous light only")
    if case.dyes and not case.bands:
        raise BadKey(("dyes", 0), "a dye's spectrum needs [[bands]]")
    if len(case.dyes) > len(case.bands):
        raise BadKey(("dyes", len(case.bands)), too_many_dyes(len(case.dyes), len(case.bands)))
    for number, dye in enumerate(case.dyes):
        _check_spectrum(("dyes", number, "spectrum"), dye, case.bands)
    if case.dyes and case.dyes[0].phantom and case.phantom:
        raise BadKey(("dyes", 0, "phantom"), "[phantom] is the first dye's; remove one of them")
    readings = [(own.data.file or own.data.emission, own.data.columns) for own in case.by_band]
    for number, own in enumerate(case.by_band):
        place: Key = ("bands", number) if case.bands else ("data",)
        _check_light(own, place)
        if readings[number][0] and (first := readings.index(readings[number])) < number:
            raise BadKey(place, f"these are the readings of the band {case.bands[first].name!r}")
        if len(own.data.series or ()) != len(case.by_band[0].data.series or ()):
            raise BadKey(place, "every band needs one file for each frame of the series")
    for number, band in enumerate(case.bands):
        for key in band.given("exposure", "calibration") if case.camera is None else ():
            raise BadKey(("bands", number, key), "this needs a [camera]")


def _check_names(section: str, entries: Sequence[BandSettings | DyeSettings]) -> None:
    stems = [file_stem(entry.name).casefold() for entry in entries]
    for number, stem in enumerate(stems):
        if stem in stems[:number]:
            other = entries[stems.index(stem)].name
            raise BadKey((section, number, "name"), f"this is too like {other!r}; choose another")


def _check_spectrum(key: Key, dye: DyeSettings, bands: Sequence[BandSettings]) -> None:
    if isinstance(dye.spectrum, tuple):
        if len(dye.spectrum) != len(bands) or not any(dye.spectrum):
            raise BadKey(key, f"give one number for each of the {len(bands)} bands, not all zero")
        return
    needed = "wavelengths" if isinstance(dye.spectrum, Path) else "control"
    for band in (band for band in bands if not getattr(band, needed)):
        raise BadKey(key, f"this needs the key {needed} in every band, and {band.name!r} has none")


def _check_light(case: Case, place: Key) -> None:
    """For one band."""
    data, camera = case.data, case.camera
    try:
        DataSettings.model_validate(data.model_dump())
    except ValidationError as failure:
        raise BadKey(place, failure.errors()[0]["msg"].removeprefix("Value error, ")) from None
    if not case.has_excitation:
        stated = [n for n in _NEED_AN_EXCITATION if _value(case, n.split("."))]
        stated += ["instrument.bleed_through"] * (case.instrument.bleed_through != "auto")
        stated += ["geometry.fit"] * (case.geometry.fit not in ("auto", "none"))
        stated += ["optics.fit"] * (case.optics.fit in ("regions", "map"))
        for name in stated:
            cause = 'this needs an excitation, and data.kind is "bioluminescence"; remove it'
            raise BadKey(tuple(name.split(".")), cause)
        return
    if data.emission and not data.excitation:
        raise BadKey((*place, "emission"), "this needs data.excitation as well")
    if data.excitation and not data.emission and not case.bands:
        raise BadKey((*place, "excitation"), "this needs data.emission as well")
    if camera and (camera.excitation.exposure is None) != (camera.emission.exposure is None):
        raise BadKey(("camera",), "give both excitation.exposure and emission.exposure, or neither")
    if camera and camera.calibration:
        raise BadKey(("camera", "calibration"), 'this is for data.kind = "bioluminescence"')


def _value(section: object, key: list[str]) -> object:
    return _value(getattr(section, key[0], None), key[1:]) if key else section
