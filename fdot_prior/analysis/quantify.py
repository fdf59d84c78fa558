"""The numbers of a reconstruction, for those who work in Python."""

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx and PETSc)

import numpy as np
from dolfinx import fem

from fdot_prior.analysis.calibration import add_dye
from fdot_prior.analysis.intervals.consult import add_intervals
from fdot_prior.analysis.quantities import Quantities, quantities
from fdot_prior.analysis.result import NodalImage
from fdot_prior.arrays import Floats
from fdot_prior.errors import InputError
from fdot_prior.inverse.reconstruction import Reconstruction
from fdot_prior.mesh.domain import Domain
from fdot_prior.mesh.mesh import Mesh
from fdot_prior.mesh.refinement import ImageMesh


def quantify(
    image: Reconstruction,
    *,
    labels: fem.Function | None = None,
    intervals: bool = False,
    calibration: float | None = None,
) -> Quantities:
    """`amount`, `background`, `inclusions`, `specks` and `tissues`, as in `summary.json`.

    Collective, and every rank gets the whole answer.

    Args:
        labels: The tissue of each cell as a cell-wise constant Function, as from `make_mesh`.
        intervals: Adds 90 % intervals. The image's model must still be open.
        calibration: The yield of 1 µM of dye, in 1/mm. It adds dye and concentration.
    """
    if calibration is not None and not 0 < calibration < np.inf:
        raise InputError(f"calibration is the yield of 1 µM, a positive number, not {calibration}")
    given = image.function.function_space.mesh
    if labels is not None:
        space = labels.function_space
        if space.mesh is not given or space.dofmap.list.shape[1] != 1:
            raise InputError("labels must be a cell-wise constant Function on the model's mesh")
    own = image.refined.mesh if image.refined else ImageMesh(Domain(given))
    comm = own.domain.comm

    def scatter(whole: Floats | None) -> Floats:
        return own.load(comm.bcast(whole)[own.domain.owned])

    whole = _gathered(own, image, labels)
    found = None if whole is None else quantities(whole.mesh, whole.values, whole.sensitivity)
    if intervals:
        add_intervals(found, whole, image.term, scatter, comm)
    if found and calibration:
        add_dye(found, {"factor": calibration})
    return comm.bcast(found)


def _gathered(
    own: ImageMesh, image: Reconstruction, labels: fem.Function | None
) -> NodalImage | None:
    """On rank 0, in DOLFINx's global numbering."""
    domain = own.domain
    cells = domain.global_numbers(domain.cell_dofs.ravel()).reshape(domain.cell_dofs.shape)
    arrays = [domain.points, cells, (image.refined or image).x, own.interpolate(image.sensitivity)]
    if labels is not None:
        of_cells = labels.x.array[labels.function_space.dofmap.list[own.origins, 0]]
        arrays.append(of_cells.round().astype(int))
    if (parts := domain.comm.gather(arrays)) is None:
        return None
    points, cells, values, sensitivity, *tissues = map(np.concatenate, zip(*parts, strict=True))
    return NodalImage(Mesh(points, cells, next(iter(tissues), None)), values, sensitivity, None)
