"""Intervals for an image's numbers, from the same model that gave its weights."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, vstack

from fdot_prior.analysis.intervals.bounds import Bounds
from fdot_prior.analysis.intervals.surroundings import Surroundings
from fdot_prior.analysis.intervals.unknowns import Unknowns
from fdot_prior.analysis.quantities import Quantities
from fdot_prior.analysis.regions import Region
from fdot_prior.analysis.result import NodalImage
from fdot_prior.arrays import Floats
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
    estimate = image.estimate
    tissue, domain = estimate.data.model.tissue, estimate.background.domain
    near = Surroundings(whole) if whole else None
    count = domain.comm.bcast(near.changes.yields.shape[0] if near else None)
    changes = [
        csr_array(mesh.load_whole(near.changes.yields[[n]].toarray()[0] if near else None)[None])
        for n in range(count)
    ]
    changes += [csr_array(displacement[None]) for displacement in displacements]
    posterior = Posterior(
        image.descent, image.dye, vstack([csr_array((0, domain.size)), *changes], "csr")
    )
    shapes = [mesh.on_whole(shape) for shape in estimate.shapes[image.dye].toarray()]
    errors = mesh.on_whole(posterior.point_errors())
    stated = tissue.nodal_mua.clip(min=np.finfo(float).tiny)
    changed = mesh.on_whole(
        np.abs(np.log(np.where(tissue.fitted_mua > 0, tissue.fitted_mua / stated, 1)))
    )
    if found is None or whole is None or near is None or errors is None or changed is None:
        return
    levels = csr_array(np.reshape(np.array(shapes), (len(shapes), len(whole.values))))
    unknowns = Unknowns(whole.mesh, posterior, near.changes.yields, levels, errors)
    Bounds(near, unknowns, posterior.systematic, changed).add_to(found, regions)
