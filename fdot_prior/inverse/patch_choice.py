"""Whether patches may stand for a camera's pixels. Each image is checked with the exact map."""

import logging

from scipy.linalg import norm

from fdot_prior.arrays import Floats
from fdot_prior.inverse.data_term import WeightedTerm
from fdot_prior.inverse.settings import SolverSettings
from fdot_prior.light.costs import FIRST_PATCHES
from fdot_prior.light.forward_model import ForwardModel

logger = logging.getLogger(__name__)

GROWTH = 4
# As shares of the misfit: the detail that the patches may lose, which adds a seventh to it, and
# how far they may differ from the pixels at all.
MOST_LOST, MOST_DIFFERENCE = 0.55, 2.0


def try_patches(model: ForwardModel, solver: SolverSettings) -> None:
    """Where the settings leave the choice open, and it saves time. Collective."""
    if (solver.method, solver.operator) == ("auto", "auto") and solver.precision != "double":
        model.use_patches(FIRST_PATCHES)


def needs_more_patches(term: WeightedTerm, f: Floats) -> bool:
    """If the patches lose too much of the yield f, the model takes more or none. Collective."""
    data, model = term.measurement, term.measurement.model
    if model.patches is None:
        return False
    # The exact map adds the light's fine detail, and also the mesh's roughness. Only the detail is
    # in the residual too, so their product is its square.
    count, residual = model.patches.count, term.g - term.A.matvec(f)
    difference = term.weights * (model.exact_matvec(f) - data.A.matvec(f))
    lost, misfit = max(float(residual @ difference), 0.0) ** 0.5, norm(residual)
    if lost <= MOST_LOST * misfit and norm(difference) <= MOST_DIFFERENCE * misfit:
        logger.info("%d patches of the surface stand for the pixels", count)
        return False
    model.use_patches(GROWTH * count)
    how = "more" if model.patches else "every pixel"
    logger.info("The images have more detail than %d patches: solving again with %s", count, how)
    return True
