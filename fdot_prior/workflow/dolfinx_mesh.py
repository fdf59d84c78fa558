"""A case's `[mesh]` section, for those who work with DOLFINx themselves."""

from collections.abc import Sequence
from os import PathLike

from mpi4py import MPI

import dolfinx
from pydantic import ValidationError

from fdot_prior.backend.parallel import on_root
from fdot_prior.case.faults import first_fault
from fdot_prior.case.rules import check_rules
from fdot_prior.case.schema import BadKey, dotted
from fdot_prior.case.sections import Case
from fdot_prior.errors import InputError, Missing
from fdot_prior.mesh.domain import Domain
from fdot_prior.workflow.inputs import Inputs


def make_mesh(
    comm: MPI.Comm, **keys: str | float | PathLike[str] | Sequence[float]
) -> tuple[dolfinx.mesh.Mesh, dolfinx.fem.Function | None]:
    """Read or build a mesh, and distribute it over `comm`. Collective.

    Args:
        keys: Those of the case file's `[mesh]`, such as `file="body.msh", unit="cm"` or
            `shape="disc", radius=15, size=0.5`.

    Returns:
        The mesh in mm, and its tissue labels as a cell-wise constant Function, or None if it has
        no labels.
    """
    inputs = Inputs(_case_of({"mesh": keys}))
    try:
        mesh = on_root(comm, lambda: inputs.mesh)
    except Missing as lack:
        raise InputError(f"make_mesh needs {lack}") from None
    domain, labels = Domain.distribute(comm, mesh), None if mesh is None else mesh.cell_labels
    if not comm.bcast(labels is not None):
        return domain.mesh, None
    return domain.mesh, domain.scatter_cells(None if labels is None else labels.astype(float))


def _case_of(sections: dict[str, object]) -> Case:
    try:
        try:
            case = Case.model_validate(sections)
        except ValidationError as failure:
            raise first_fault(failure, sections) from None
        check_rules(sections)
    except BadKey as fault:
        raise InputError(f"{dotted(fault.key)}: {fault.cause}") from None
    return case
