"""Whether patches may stand for a camera's pixels. Each image is checked with the exact map."""

import logging
from collections.abc import Callable

from scipy.linalg import norm

from fdot_prior.inverse.iteration import INTERRUPTED, Image
from fdot_prior.inverse.settings import SolverSettings
from fdot_prior.light.forward_model import ForwardModel

logger = logging.getLogger(__name__)

FIRST_PATCHES, GROWTH = 700, 4
# As shares of the misfit: the detail that the patches may lose, which adds a tenth to it, and
# how far they may differ from the pixels at all.
MOST_LOST, MOST_DIFFERENCE = 0.45, 2.0


def try_patches(model: ForwardModel, solver: SolverSettings) -> None:
    """Where the settings leave the choice open, and it saves time. Collective."""
    if (solver.method, solver.operator) == ("auto", "auto") and solver.precision != "double":
        model.use_patches(FIRST_PATCHES)


def with_enough_patches(model: ForwardModel, solve: Callable[[], Image]) -> Image:
    """Solve again with more patches, or with none, until they lose too little. Collective."""
    while True:
        image = solve()
        if model.patches is None or image.reason == INTERRUPTED:
            return image
        count = model.patches.count
        if _loses_little(model, image):
            logger.info("%d patches of the surface stand for the pixels", count)
            return image
        model.use_patches(GROWTH * count)
        how = "more" if model.patches else "every pixel"
        logger.info(
            "The images have more detail than %d patches: solving again with %s", count, how
        )


def _loses_little(model: ForwardModel, image: Image) -> bool:
    """The exact map adds the light's fine detail, and also the mesh's roughness. Only the detail
    is in the residual too, so their product is its square."""
    term = image.term
    added = term.artefacts_beside(image.predicted).added
    residual = term.weights * (term.measurement.g - image.predicted - added)
    difference = term.weights * (model.exact_matvec(image.x) - image.predicted)
    misfit = norm(residual)
    lost = max(float(residual @ difference), 0.0) ** 0.5
    return bool(lost <= MOST_LOST * misfit and norm(difference) <= MOST_DIFFERENCE * misfit)
