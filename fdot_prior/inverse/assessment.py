"""The findings of a reconstruction: those known before the solve, and those after it."""

from collections.abc import Iterator

import numpy as np

from fdot_prior.arrays import Floats
from fdot_prior.findings import Finding
from fdot_prior.instrument.inspection import Agreement, Inspection
from fdot_prior.instrument.instrument_fit import InstrumentFit
from fdot_prior.inverse.coarse_fit import CoarseFit
from fdot_prior.inverse.data_term import WeightedTerm
from fdot_prior.inverse.defaults import follows_the_paper
from fdot_prior.inverse.posterior import blindness
from fdot_prior.inverse.separation import separation_findings
from fdot_prior.inverse.settings import PriorSettings, SolverSettings
from fdot_prior.light.forward_model import ForwardModel
from fdot_prior.light.validity import doubts
from fdot_prior.solver.rules import OuterReason

# In multiples of what noise and the mesh explain: from here on the optics spoil the image.
WRONG_OPTICS = 2.0
FEWEST_READINGS = 16
# A mismatch of the excitation, in its logarithm, that no image survives.
HOPELESS = 0.7
# A misfit this many times the stated noise was not reached.
UNREACHED = 1.1
# Shares of the readings that may stay unexplained: alike in neighbours, in all, and at worst.
SYSTEMATIC, DOUBTFUL, BAD = 0.06, 0.3, 0.5
# With a smaller share of the readings above their noise, the signal is weak.
FEW_CLEAR = 0.5
# A leak is worth a note from this share of the readings on, and gains from this spread.
NOTABLE = 0.04
# Ratios within this factor of each other are nearly equal.
NEARLY_EQUAL = 1.3
# An image is unfinished if its last step changed it by this share.
UNCONVERGED = 0.05
# From this `blindness` on, many images are wrong.
BLIND = 0.005

UNFINISHED = Finding(
    "interrupted", "doubtful", "The run was interrupted, so the image is unfinished"
)


def findings_before(inspection: Inspection, model: ForwardModel) -> Iterator[Finding]:
    """Collective."""
    yield from inspection.findings
    yield from doubts(model)
    yield from separation_findings(model)
    count = np.count_nonzero(np.isfinite(inspection.ratios.values))
    unlit = np.count_nonzero(np.isfinite(inspection.ratios.values) & (model.excitation <= 0))
    if unlit > count / 20 and not inspection.mixed_up:
        yield Finding(
            "coarse-mesh",
            "doubtful",
            f"The model's light does not reach {unlit / count:.0%} of the readings. Refine the "
            "mesh, or widen the optodes",
        )
    if count < FEWEST_READINGS:
        message = f"{count} readings are too few to place anything. Measure more pairs"
        yield Finding("few-readings", "doubtful", message)
    if faint := np.count_nonzero(inspection.faint):
        yield Finding(
            "dark-noise",
            "doubtful" if faint > 0.8 * count else "note",
            f"The excitation of {faint:,} of {count:,} readings is lost in the dark noise or a "
            "dark offset, so they are left out. Expose longer, or give instrument.dark",
        )
    if inspection.agreement and not inspection.mixed_up:
        yield from _of_the_optics(inspection.agreement)
        if phases := inspection.agreement.phases:
            yield from phases.findings()


def constant_ratio(inspection: Inspection) -> Finding | None:
    """A leak shows without a solve, since dye makes long pairs differ from short ones."""
    if inspection.frame.readings.absolute:
        return None
    taken = np.isfinite(inspection.ratios.values)
    ratios, distances = inspection.ratios.values[taken], inspection.frame.layout.distances[taken]
    (low, high), (near, far) = (np.quantile(values, [0.05, 0.95]) for values in (ratios, distances))
    if inspection.mixed_up or not (0 < high < NEARLY_EQUAL * low and far > 2 * near):
        return None
    return Finding(
        "bleed-through",
        "note",
        f"The ratio is nearly the same in all readings, about {np.median(ratios):.3g}, as when the "
        "filter leaks (bleed-through) and there is little dye or none",
    )


def _of_the_optics(agreement: Agreement) -> Iterator[Finding]:
    strict, mismatch = agreement.strict, agreement.mismatch
    if mismatch.bulk > WRONG_OPTICS:
        pace = "faster" if strict.steepness > 0 else "more slowly"
        how = f"fades {abs(strict.steepness):.0%} {pace} than the model's"
    elif mismatch.uneven > WRONG_OPTICS or strict.spread > HOPELESS:
        how = f"differs from the model's by about {max(strict.spread, strict.systematic):.0%}"
    else:
        return
    yield Finding(
        "excitation-mismatch",
        "bad" if strict.spread > HOPELESS else "doubtful",
        f"The measured excitation {how}, so the optics or the geometry are wrong. Check "
        "optics.mua, optics.musp and optics.fit, mesh.unit, and the optodes' positions and numbers",
    )


def findings_after(
    term: WeightedTerm, fit: InstrumentFit, image_part: Floats, misfit: float, target: float | None
) -> Iterator[Finding]:
    """`image_part` is A f, and `target` the misfit that the stated noise allows."""
    weights, data = term.weights, term.measurement
    # Shares of the signal go by the bright readings, which hold it.
    bright = (weights > 0) / term.uncertainty.tolerance(weights > 0)
    bright /= np.linalg.norm(bright * data.g) or 1.0
    leak_share = fit.bleed_through * float(np.linalg.norm(bright))
    if not image_part.any():
        light = "fluorescence" if data.model.has_excitation else "light"
        yield _of_an_empty_image(fit, leak_share, misfit, light)
    else:
        yield from _of_the_instrument(fit, leak_share)
        residual = np.where(weights > 0, weights * (data.g - image_part - fit.added), np.nan)
        typical = np.sqrt(np.mean((weights * image_part)[weights > 0] ** 2))
        in_the_dark = float(np.linalg.norm(weights * term.uncertainty.absolute)) / term.data_norm
        unexplained = misfit if target else max(misfit**2 - in_the_dark**2, 0.0) ** 0.5
        clear = np.mean((image_part > 2 * term.uncertainty.absolute)[weights > 0])
        if np.linalg.norm(bright * term.uncertainty.absolute) > DOUBTFUL and clear < FEW_CLEAR:
            yield Finding(
                "weak-signal",
                "doubtful",
                f"The emission is above the noise in only {clear:.0%} of the readings, so what "
                "lies deep may be missed or blurred. Expose the emission longer",
            )
        yield from _of_the_misfit(unexplained, target, data.layout.systematic(residual) / typical)
    if count := np.count_nonzero(term.outlier & ~fit.of_faulty_optodes):
        yield Finding(
            "outliers",
            "doubtful" if count > data.usable.sum() / 10 else "note",
            f"Single readings that look dead or saturated were left out, {count} in all. The "
            "result lists them",
        )


def of_the_evidence(fit: CoarseFit | None, f: Floats) -> Iterator[Finding]:
    """Collective."""
    if fit and (share := blindness(fit, f)) > BLIND:
        yield Finding(
            "poorly-determined",
            "doubtful",
            "The readings are too few or too noisy for all that was fitted: an inclusion with "
            f"{fit.priors['hats'].threshold * share:.0%} of the whole amount would barely show. "
            "Measure more pairs or expose longer, or state the leak and the gains under "
            "[instrument]",
        )


def of_the_solver(
    reason: OuterReason, last_step: float, prior: PriorSettings, solver: SolverSettings
) -> Iterator[Finding]:
    """`last_step` is its length over that of the image."""
    if solver.method == "paper" and not follows_the_paper(prior, solver):
        yield Finding(
            "not-the-paper",
            "note",
            "The paper's method has no bound and no contrast term. For them, its steps were "
            "replaced by the default's: a warm start, momentum and a line search",
        )
    if reason in (OuterReason.MAX_OUTER, OuterReason.STALLED) and last_step > UNCONVERGED:
        cause, cure = "reached solver.max_outer", "Raise it"
        if reason is OuterReason.STALLED:
            cause, cure = "found no better image", "Raise solver.max_inner, or check the optics"
        yield Finding(
            "not-converged",
            "doubtful",
            f"The solver {cause} while a step still changed the image by {last_step:.0%}, so the "
            f"image is unfinished. {cure}",
        )


def _of_an_empty_image(fit: InstrumentFit, leak_share: float, misfit: float, light: str) -> Finding:
    if leak_share > 0.8 and misfit < DOUBTFUL:
        cause = (
            f"the ratio is the same in all readings, {fit.bleed_through:.3g}, as when the filter "
            "leaks (bleed-through) and there is no dye. If there is dye, check the filter"
        )
    elif misfit > BAD:
        cause = "no image explains the readings. They are noise, or have the wrong sign or order"
    else:
        cause = f"the readings show no {light}"
    return Finding("no-fluorescence", "doubtful", f"The image is empty: {cause}")


def _of_the_instrument(fit: InstrumentFit, leak_share: float) -> Iterator[Finding]:
    if "bleed_through" in fit.fitted and leak_share > NOTABLE:
        yield Finding(
            "bleed-through",
            "note",
            f"The filter leaks (bleed-through): {fit.bleed_through:.3g} of the excitation shows as "
            "emission. That was fitted and taken off. If you know it, give "
            "instrument.bleed_through",
        )
    if fit.dark:
        yield Finding(
            "dark-offset",
            "note",
            f"The emission has a dark offset of about {fit.dark:.3g}. That was fitted and taken "
            "off. It is safer to measure it, and give instrument.dark",
        )
    if fit.gain_spread > NOTABLE:
        yield Finding(
            "gains",
            "note",
            f"The optodes' gains differ between the wavelengths by about {fit.gain_spread:.0%}. "
            "They were fitted and taken off",
        )
    for name, gain in fit.odd_gains.items():
        yield Finding(
            "odd-gain",
            "note",
            f"The emission of {name} is {gain:.2g} times what the others show. Its gain was "
            "fitted. Check its filter, its gain and its fibre",
        )
    for name in fit.erratic:
        message = f"The ratios of {name} fit no image. It is left out. Check its fibre and its id"
        yield Finding("broken-optode", "note", message)


def _of_the_misfit(misfit: float, target: float | None, systematic: float) -> Iterator[Finding]:
    if target and misfit <= UNREACHED * target:
        return
    if misfit > DOUBTFUL or systematic > SYSTEMATIC:
        yield Finding(
            "poor-fit",
            "bad" if misfit > BAD else "doubtful",
            f"The image leaves {max(misfit, systematic):.0%} of the readings unexplained"
            + (", so do not trust it. " if misfit > BAD else ". ")
            + (
                "Neighbouring readings share the error: check the optics, the mesh, and the "
                "optodes' positions and numbering"
                if systematic > max(SYSTEMATIC, misfit / 2)
                else "The rest looks like noise: check the dark level and the readings' order"
            ),
        )
    elif target:
        yield Finding(
            "noise-not-reached",
            "note",
            f"The noise level was not reached: the misfit stays at {misfit:.2%}, against "
            f"{target:.2%}. The rest is model error or further noise, and was left unfitted",
        )
