"""From a case file to an `Experiment`."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

from fdot_prior.backend.parallel import from_root
from fdot_prior.errors import InputError, Missing, bad_input
from fdot_prior.io.case_file import load_case
from fdot_prior.workflow.context import PathName
from fdot_prior.workflow.inputs import Inputs

if TYPE_CHECKING:
    from fdot_prior.workflow.experiment import Experiment


@contextmanager
def opened_case(
    path: PathName, overrides: Sequence[str], comm: MPI.Comm, inputs: Inputs | None = None
) -> Iterator["Experiment"]:
    """Within the block, an error that names no file of its own is put down to the case file.

    `inputs` are the case's, if the caller has begun to read them.
    """
    inputs = inputs or Inputs(from_root(comm, lambda: load_case(Path(path), overrides)))
    with meshing_beside(inputs, comm):
        import_module("fdot_prior.workflow.preparation")
        from fdot_prior.workflow.experiment import Experiment
    try:
        yield Experiment(inputs, comm)
    except Missing as error:
        raise bad_input(path, f"the case needs {error}") from None
    except InputError as error:
        raise (error if error.names_file else bad_input(path, str(error))) from None


@contextmanager
def meshing_beside(inputs: Inputs, comm: MPI.Comm) -> Iterator[None]:
    """Gmsh works outside Python, so it can mesh during the block, which must not use it too.

    If it fails here, it fails again where the mesh is needed.
    """
    with ThreadPoolExecutor(1) as beside:
        if comm.rank == 0 and inputs.case.mesh.shape:
            beside.submit(copy_context().run, lambda: inputs.mesh)
        yield
