"""The absorption at the emission, which the excitation cannot show: one factor on its mua.

Each band has its own. In bioluminescence the bands share one: they give the depth only through
their ratios.
"""

import numpy as np
from scipy.spatial.distance import cdist

from fdot_prior.arrays import Bools, Floats
from fdot_prior.findings import Finding
from fdot_prior.inverse.coarse_fit import CoarseFit
from fdot_prior.inverse.posterior import Posterior
from fdot_prior.light.bioluminescence_model import BioluminescenceModel
from fdot_prior.light.forward_model import ForwardModel
from fdot_prior.solver.evidence import SIGNIFICANT

# In the factor's logarithm: how far it may be off, and how far the mesh's error can move it.
PLAUSIBLE, MODEL_ERROR = 0.25, 0.03
# About this share of the light's fading is absorption, and the rest is loss through the surface.
ABSORBED = 0.7


def factor_bands(model: ForwardModel) -> Floats:
    """(factors, bands): 1 where a factor scales a band's mua."""
    count = len(model.bands)
    return np.eye(count) if model.has_excitation else np.ones((1, count))


def emission_columns(fit: CoarseFit, f: Floats) -> Floats:
    """What the weighted bins gain if each factor's logarithm rises by `PLAUSIBLE`. Collective.

    f is the yield of the fit's dye. Light fades as exp(-mu_eff r) on its way to a detector, and
    mu_eff grows as the root of mua. That is close enough for a derivative, and needs no solve.
    Bioluminescence has the exact one, which takes one solve in each band.
    """
    data, parts, grid = fit.term.measurement, fit.parts, fit.of_grid
    dyes = np.array([f if own.dye == fit.dye else own.yield_ for own in fit.dyes])
    if glowing_bands := [b for b in data.model.bands if isinstance(b, BioluminescenceModel)]:
        sources = zip(glowing_bands, grid.spectra.T @ dyes, strict=True)
        slopes = np.concatenate([band.absorption_slope(h) for band, h in sources])
        return PLAUSIBLE * (fit.rows @ (fit.term.nuisances.factors * slopes))[None]
    tissues = [band.emitting for band in data.model.bands]
    fading = np.array([parts.seen_mean(np.sqrt(3 * t.fitted_mua * t.nodal_musp)) for t in tissues])
    yields = np.array([parts.amounts(own.clip(min=0)) for own in dyes]) / parts.volumes
    glowing = np.flatnonzero(yields.any(axis=0))
    rows, size = abs(fit.rows), grid.shared.used.shape[1]
    totals = rows.sum(axis=1).clip(min=np.finfo(float).tiny)
    detectors = rows @ data.layout.places[:, 3 : 3 + parts.domain.dim] / totals[:, None]
    paths = cdist(parts.centres[glowing], detectors, "sqeuclidean")
    paths += (parts.spacing / 3) ** 2
    np.sqrt(paths, out=paths)
    paths *= grid.unscaled[glowing]
    losses = (yields[:, glowing] @ paths * (grid.spectra * fading).repeat(size, axis=1)).sum(axis=0)
    return (
        -PLAUSIBLE
        * ABSORBED
        / 2
        * grid.weighted(losses * factor_bands(data.model).repeat(size, axis=1))
    )


def emission_changes(fit: CoarseFit, free: Bools) -> tuple[Floats, Floats]:
    """By how much the readings would change the `free` factors' logarithms, and their errors."""
    columns = emission_columns(fit, fit.yield_) * free[:, None]
    posterior = Posterior(fit, np.sqrt(fit.evidence.variances), columns)
    data, last = fit.term.measurement, np.eye(len(posterior.kept) + len(free))[-len(free) :]
    image_part = fit.signal(fit.term)
    left = (data.g - image_part - fit.term.nuisances.added(image_part)) * (fit.term.weights > 0)
    changes, errors = last @ posterior.shift(fit.rows @ left), posterior.deviations(last)
    return PLAUSIBLE * changes, np.hypot(PLAUSIBLE * errors, MODEL_ERROR)


def finding(model: ForwardModel, number: int, factor: float, settled: bool) -> Finding:
    plausible = settled and abs(np.log(factor)) < SIGNIFICANT * PLAUSIBLE
    shown, key = "The fluorescence shows a mua at the emission", "give optics.emission"
    if not model.has_excitation:
        shown, key = "The light shows a mua", "correct the optics"
    elif model.band_names:
        shown = f"The fluorescence shows a mua in the band {model.band_names[number]}"
        key = "give the band's optics"
    return Finding(
        "emission-absorption",
        "note" if plausible else "doubtful",
        f"{shown} of {factor:.2f} times the one in use, so that was fitted. "
        + (f"If you know it, {key}" if plausible else "Check the optics and the filter"),
    )
