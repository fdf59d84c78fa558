"""The optics and the geometry from the excitation readings, as far as those determine them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import get_args

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx and PETSc)

from dolfinx import fem
from numpy.typing import ArrayLike

from fdot_prior.arrays import Floats
from fdot_prior.backend.closing import Closeable
from fdot_prior.backend.parallel import single_blas_thread
from fdot_prior.errors import InputError
from fdot_prior.findings import collected, report
from fdot_prior.instrument.array_readings import array_readings
from fdot_prior.instrument.camera.sightlines import Sightlines
from fdot_prior.instrument.channel_layout import ChannelLayout
from fdot_prior.instrument.geometry_settings import GeometryFitName
from fdot_prior.instrument.inspection import (
    Frame,
    Inspection,
    in_our_convention,
    inspect,
)
from fdot_prior.instrument.settings import InstrumentSettings
from fdot_prior.inverse.absorption import UnknownOptics
from fdot_prior.inverse.excitation_fit import ExcitationFit, Iterate
from fdot_prior.inverse.geometry import UnknownGeometry
from fdot_prior.inverse.geometry_fit import GeometryFit
from fdot_prior.inverse.optics_stages import Wanted, fit_stages
from fdot_prior.light.forward_model import ForwardModel
from fdot_prior.light.optics import Optics
from fdot_prior.light.settings import OpticsFitName

# A mua, or a musp, this many times off the stated one points to another mistake.
IMPLAUSIBLE, IMPLAUSIBLE_MUSP = 10.0, 2.5


@dataclass(frozen=True, eq=False)
class OpticsFit(Closeable):
    """What `fit_optics` found. Closing it closes `model`.

    Attributes:
        model: The forward model at the fitted optics; the given one if nothing was fitted.
        method: What was really fitted: "none", "bulk", "regions" or "map".
        mua: At `model.points`, in 1/mm.
        stated_mua, mean_mua: The mean over the body, before and after.
        tissues: The mean of the fitted mua in each label; empty if nothing was fitted.
        before, after: The spread of ln(measured / modelled); None if they cannot be compared.
        steps: Of Gauss-Newton.
        stated_musp, mean_musp: They differ only if phases were fitted.
        geometry: How far the optodes were moved.
        applied: Changes the optics at another wavelength in the same proportion.
    """

    model: ForwardModel
    method: str
    mua: Floats
    stated_mua: float
    mean_mua: float
    before: float | None
    after: float | None
    steps: int
    stated_musp: float
    mean_musp: float
    geometry: GeometryFit
    tissues: dict[int, float] = field(default_factory=dict)
    applied: Callable[[Optics], Optics] = replace

    def close(self) -> None:
        self.model.close()


def fit_optics(
    model: ForwardModel,
    excitation: ArrayLike,
    fit: OpticsFitName = "auto",
    *,
    labels: fem.Function | None = None,
    instrument: InstrumentSettings | None = None,
    priorconditioner: str = "auto",
    any_light: bool = False,
    geometry: GeometryFitName = "none",
) -> OpticsFit:
    """Fit mua to the measured excitation, with a free coupling for each optode. Collective.

    The emission's mua follows in proportion. musp stays as stated, and the yield's scale follows
    it: continuous light fixes little more than the product of the two. With a `ModulatedModel` and
    complex readings, one factor on musp is fitted too.

    Args:
        excitation: One reading for each of the model's pairs; NaN marks a missing one.
        fit: "bulk", "regions" or "map". "auto" fits what the readings determine, and only
            where they differ from the model by more than noise and the mesh explain.
        labels: The tissue of each cell, as a cell-wise constant Function; "regions" needs it.
        instrument: For its dark level and saturation.
        priorconditioner: Has no effect: the map has few unknowns, and is solved for directly.
        any_light: Take "paper" or "beam" light, whichever the excitation shows.
        geometry: Also fit the "pose" of all optodes, and then single "optodes"; "auto" as needed.
    """
    for name, value, choices in (
        ("fit", fit, OpticsFitName),
        ("geometry", geometry, GeometryFitName),
    ):
        if value not in get_args(choices):
            raise InputError(f"{name} must be one of {get_args(choices)}, not {value!r}")
    readings = array_readings(model, None, excitation)
    assert readings.excitation is not None
    frame = Frame(
        readings, ChannelLayout.of(model, readings.excitation), instrument or InstrumentSettings()
    )
    [frame] = in_our_convention([frame], model)
    return fit_frame(model, inspect(frame, model), Wanted(fit, geometry, any_light), labels)[0]


def fit_frame(
    model: ForwardModel,
    first: Inspection,
    wanted: Wanted,
    labels: fem.Function | None,
    sightlines: Sightlines | None = None,
) -> tuple[OpticsFit, Inspection]:
    """From the frame's inspection at the stated model. Also returns that at the fitted one."""
    _require_enough(model, first, wanted, labels)
    optics, geometry = UnknownOptics(model, labels), UnknownGeometry(model, sightlines)
    fit, inspection = ExcitationFit(model, first, optics, geometry), first
    if model.domain.max(model.tissue.fitted_mua) > 0:
        with single_blas_thread():
            inspection = fit_stages(fit, first, wanted)
    fitted, values = _final_model(fit.best), fit.best.values
    domain, mua = model.domain, fitted.tissue.fitted_mua
    detail = [name for name in ("map", "regions") if name in values]
    method = detail[0] if detail else "bulk" if "mua" in values else "none"
    if first.agreement and not first.mixed_up and wanted.optics != "none":
        asked = "bulk" if wanted.guessed and method == "none" else method
        method = asked if wanted.optics == "auto" else wanted.optics

    def mean_in(share: Floats) -> float:
        # A high power keeps to the tissue's inner nodes, where it has any.
        return domain.mean(mua * share**8) / (domain.mean(share**8) or 1.0)

    result = OpticsFit(
        fitted,
        method,
        mua,
        domain.mean(model.tissue.fitted_mua),
        domain.mean(mua),
        first.agreement.strict.spread if first.agreement else None,
        inspection.agreement.strict.spread if inspection.agreement else None,
        fit.steps,
        model.tissue.mean_musp,
        fitted.tissue.mean_musp,
        GeometryFit(geometry, fitted, values, fit.unsure),
        {} if method == "none" else {k: mean_in(share) for k, share in optics.shares.items()},
        partial(optics.applied, values=values),
    )
    with collected() as findings:
        if method != "none":
            _report(result, wanted.guessed)
        result.geometry.report(
            bool(inspection.agreement and inspection.agreement.mismatch.uneven > 1)
        )
    fitted.findings = (*fitted.findings, *findings)
    return result, inspection


def _require_enough(
    model: ForwardModel, first: Inspection, wanted: Wanted, labels: fem.Function | None
) -> None:
    if wanted.optics == "regions" and labels is None:
        raise InputError('optics.fit = "regions" needs a mesh with tissue labels')
    for key, value in (("optics.fit", wanted.optics), ("geometry.fit", wanted.geometry)):
        if first.agreement is None and not first.mixed_up and value not in ("auto", "none"):
            lack = "ratios alone" if first.ratios.excitation is None else "so few readings"
            raise InputError(f'{key} = "{value}" is not possible: {lack} allow no fit')
    if wanted.geometry in ("pose", "optodes") and model.sources.placement == "inside":
        raise InputError(
            "geometry.fit moves optodes along the surface, and these sources lie inside"
        )


def _final_model(best: Iterate) -> ForwardModel:
    stated = best.fit.stated
    if best.is_stated:
        best.close()
        return stated
    if stated.emission_optics is None:
        return best.model
    with best.model as model:
        return model.with_emission(best.fit.optics.applied(stated.emission_optics, best.values))


def _report(fit: OpticsFit, guessed: bool) -> None:
    how = {"bulk": "for the whole body", "regions": "for each tissue", "map": "as a map"}[
        fit.method
    ]
    stated = "" if guessed else f", not the stated {fit.stated_mua:.3g}"
    scale = "The yield's scale follows the stated musp, which continuous light cannot check"
    if fit.model.omegas.any():
        scale = f"With the phases, musp is {fit.mean_musp:.3g}/mm; {fit.stated_musp:.3g} was stated"
    report(
        "optics-fitted",
        "note",
        f"mua was fitted to the excitation {how}: its mean is {fit.mean_mua:.3g}/mm{stated}. "
        + scale,
    )
    if not 1 / IMPLAUSIBLE_MUSP < fit.mean_musp / fit.stated_musp < IMPLAUSIBLE_MUSP:
        report(
            "optics-implausible",
            "doubtful",
            f"The fitted musp of {fit.mean_musp:.3g}/mm is far from the stated one. Check "
            "data.frequency, which is in MHz, and mesh.unit",
        )
    far = not 1 / IMPLAUSIBLE < fit.mean_mua / fit.stated_mua < IMPLAUSIBLE
    if (far and not guessed) or not 1e-4 < fit.mean_mua < 0.5:
        report(
            "optics-implausible",
            "doubtful",
            f"The fitted mua of {fit.mean_mua:.3g}/mm is not plausible. Check mesh.unit, and that "
            "optics.mua and optics.musp are in 1/mm and not in 1/cm",
        )
