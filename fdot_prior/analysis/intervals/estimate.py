"""Intervals for an image's numbers, from the same model that gave its weights."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import norm
from scipy.sparse import csr_array, vstack

from fdot_prior.analysis.intervals.bounds import Bounds
from fdot_prior.analysis.intervals.surroundings import Surroundings
from fdot_prior.analysis.intervals.unknowns import Unknowns
from fdot_prior.analysis.quantities import Quantities
from fdot_prior.analysis.regions import Region
from fdot_prior.analysis.result import NodalImage
from fdot_prior.arrays import Floats
from fdot_prior.inverse.coarse_fit import CoarseFit
from fdot_prior.inverse.emission import emission_columns
from fdot_prior.inverse.posterior import Posterior
from fdot_prior.inverse.reconstruction import Reconstruction
from fdot_prior.mesh.refinement import ImageMesh


def add_intervals(
    found: Quantities | None,
    whole: NodalImage | None,
    regions: Sequence[Region],
    image: Reconstruction,
    mesh: ImageMesh,
    displacements: Sequence[Floats] = (),
) -> None:
    """Collective. It costs one product with A for each change of an inclusion.

    Args:
        found: On rank 0, the numbers of `whole`, which gain their intervals.
        whole: On rank 0, `image` in the order of `mesh.on_whole`.
        displacements: Changes of the yield that stand for what is unsure in the instrument's pose.
    """
    term, domain = image.term, image.term.measurement.model.domain
    assert image.weighting is not None
    fit = image.fit or image.weighting.coarse_model(term).fit(term, None)
    data = term.measurement
    near = Surroundings(whole) if whole else None

    def ratios(values: Floats | None) -> Floats:
        return term.nuisances.factors * data.A.matvec(mesh.load_whole(values))

    left = (term.weights > 0) * (
        data.g - term.nuisances.added(0.0) - ratios(whole.values if whole else None)
    )
    count = domain.comm.bcast(near.changes.yields.shape[0] if near else None)
    further = [
        fit.rows @ ratios(near.changes.yields[[n]].toarray()[0] if near else None)
        for n in range(count)
    ]
    if image.weighting.fits_emission:
        further.extend(emission_columns(fit, image.x))
    further += [fit.rows @ (term.nuisances.factors * data.A.matvec(d)) for d in displacements]
    shapes = [mesh.on_whole(shape) for shape in fit.parts.level_shapes.toarray()]
    glow = np.abs(image.x) + sum(np.abs(own.yield_) for own in fit.dyes if own.dye != fit.dye)
    typical = domain.mean(glow * image.sensitivity) / domain.mean(image.sensitivity)
    if found is None or whole is None or near is None:
        return

    posterior = Posterior(
        fit, _spreads(fit, typical), np.reshape(further, (len(further), fit.rows.shape[0]))
    )
    levels = vstack(
        [csr_array((0, len(whole.values))), *(csr_array([own]) for own in shapes)], "csr"
    )
    unknowns = Unknowns(
        whole.mesh, posterior, posterior.shift(fit.rows @ left), near.changes.yields, levels
    )
    shared = data.layout.systematic(np.where(term.weights > 0, term.weights * left, np.nan))
    systematic = shared * np.sqrt(np.count_nonzero(term.weights)) / (norm(term.g) or 1.0)
    Bounds(near, unknowns, float(systematic)).add_to(found, regions)


def _spreads(fit: CoarseFit, typical: float) -> Floats:
    """The evidence's, but for two parts. The inclusions' changes stand for the hats. And any level,
    kept or not, may differ by as much as the seen body holds of all dyes on average."""
    spreads, levels = fit.spreads_beside_compact(), fit.columns("levels")
    spreads[levels] = np.hypot(spreads[levels], typical)
    return spreads
