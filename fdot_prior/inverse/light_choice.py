"""The light model of each update: its patches, its mua at the emission, and its lifetime."""

import logging
from dataclasses import replace

import numpy as np
from scipy.linalg import norm

from fdot_prior.arrays import Floats
from fdot_prior.inverse.emission import STEP
from fdot_prior.inverse.estimate import Estimate
from fdot_prior.inverse.settings import SolverSettings
from fdot_prior.light.costs import FIRST_PATCHES
from fdot_prior.light.forward_model import ForwardModel

logger = logging.getLogger(__name__)

GROWTH = 4
# As shares of the misfit: the detail that the patches may lose, which adds a tenth to it, and
# how far they may differ from the pixels at all.
MOST_LOST, MOST_DIFFERENCE = 0.45, 2.0


def first_patches(model: ForwardModel, solver: SolverSettings) -> int:
    """Return how many to try: none, unless the settings leave that open and it saves time."""
    is_open = (solver.method, solver.operator) == ("auto", "auto") and solver.precision != "double"
    return FIRST_PATCHES * (is_open and model.patches_pay(FIRST_PATCHES))


def with_light_for(
    estimate: Estimate, compact: Floats, fits_emission: bool, may_change: bool
) -> Estimate:
    """Return the estimate with the light that suits these images. Collective.

    The model is built anew only if it `may_change`.
    """
    yields, weights = compact + estimate.baselines, estimate.noise.scaled_weights
    data = estimate.data.revised(yields[0], weights, estimate.fitted_leak)
    light, logarithms = data.light, estimate.emission_logarithms
    patches = patches_needed(estimate, yields) if may_change else light.patches
    has_moved = may_change and np.abs(logarithms - light.logarithms).max() > STEP
    if has_moved or patches != light.patches:
        light.close("model", "stepped")
        light = replace(light, logarithms=logarithms, patches=patches)
        data = data.with_light(light)
    if not fits_emission:
        return replace(estimate, data=data)
    term = light.term(*(data.exact_signal(model, yields) for model in (light.model, light.stepped)))
    return replace(estimate, data=data, emission=term)


def patches_needed(estimate: Estimate, yields: Floats) -> int:
    """Return how many keep the detail of these yields; zero asks for every pixel. Collective."""
    data, count = estimate.data, estimate.data.light.patches
    if not count:
        return 0
    # The exact map adds the light's fine detail, and also the mesh's roughness. Only the detail is
    # in the residual too, so their product is its square.
    signal, weights = data.signal(yields), estimate.noise.weights
    residual = weights * (data.g - estimate.nuisances.predicted(signal))
    difference = weights * (data.exact_signal(data.model, yields) - signal)
    lost, misfit = max(float(residual @ difference), 0.0) ** 0.5, norm(residual)
    if lost <= MOST_LOST * misfit and norm(difference) <= MOST_DIFFERENCE * misfit:
        return count
    more = GROWTH * count * data.light.given.patches_pay(GROWTH * count)
    how = "more" if more else "every pixel"
    logger.info("The images have more detail than %d patches: going on with %s", count, how)
    return more
