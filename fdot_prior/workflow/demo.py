"""`demo` and `init`: write an example case, and simulate its data."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from mpi4py import MPI

from fdot_prior.backend.parallel import on_root
from fdot_prior.case.parser import case_from_text
from fdot_prior.errors import bad_input
from fdot_prior.io.case_file import load_case
from fdot_prior.io.output.folder import LEDGER
from fdot_prior.io.tables.writer import write_optode_table
from fdot_prior.light.optodes import Optodes
from fdot_prior.workflow.context import Record, staged_output
from fdot_prior.workflow.entry import simulate_case
from fdot_prior.workflow.examples import case_text, ring_optodes
from fdot_prior.workflow.inputs import Inputs
from fdot_prior.workflow.opening import meshing_beside, opened_case

logger = logging.getLogger(__name__)

CASE_FILES = ("case.toml", "sources.csv", "detectors.csv")
# The demos' readings come from a mesh with edges this much shorter, so they have model error.
FINER = 0.7


def run_demo(out: Path, camera: bool, overrides: Sequence[str], figures: bool) -> list[Path]:
    """The result goes to `out`, and the case with its data to `out`/case."""
    comm, case_file = MPI.COMM_WORLD, out / "case" / "case.toml"
    case = case_from_text(_demo_text(camera), case_file, overrides)
    write_demo_case(case_file.parent, camera)
    finer = [f"mesh.size={FINER * case.mesh.size}"] if case.mesh.size else []
    logger.info("Simulating the readings on %s", "a finer mesh" if finer else "the same mesh")
    fine, inputs = Inputs(load_case(case_file, [*overrides, *finer])), Inputs(case)
    with meshing_beside(fine, comm):
        from fdot_prior.workflow.reconstruct import reconstruct_experiment
        from fdot_prior.workflow.simulate import simulate_experiment

        # The fine mesh takes long enough for these too. One that fails, fails again in its turn.
        with suppress(Exception):
            for name in ("h5py", "nibabel", *["fdot_prior.viz.pictures"] * figures):
                import_module(name)
    with opened_case(case_file, (), comm, fine) as experiment:
        experiment.on_root(lambda: experiment.inputs.mesh)
        with meshing_beside(inputs, comm):
            simulate_experiment(experiment, case_file.parent)
    del fine, experiment
    with Record() as record, opened_case(case_file, (), comm, inputs) as experiment:
        return reconstruct_experiment(experiment, out, record, figures, progress=True)


def _demo_text(camera: bool) -> str:
    return case_text("demo_camera" if camera else "demo")


def write_demo_case(folder: Path, camera: bool) -> Path:
    optodes = ring_optodes(heights=(-15.0, 0.0, 15.0))[:1] if camera else ring_optodes()
    _write_case(folder, _demo_text(camera), optodes)
    return folder / CASE_FILES[0]


def init_case(folder: Path) -> Path:
    from fdot_prior.io.readings.frames import DATA_FILE  # Late, since it loads DOLFINx.

    def refuse_to_overwrite() -> None:
        for name in (*CASE_FILES, DATA_FILE):
            if (folder / name).exists():
                raise bad_input(folder / name, "this exists already; choose another folder")

    on_root(MPI.COMM_WORLD, refuse_to_overwrite)
    _write_case(folder, case_text("starter"), ring_optodes(15.0, (-7.0, 0.0, 7.0), 10))
    simulate_case(folder / "case.toml", folder, overrides=["mesh.size=1.0"])
    # These files are now the user's, and no later command may replace them.
    on_root(MPI.COMM_WORLD, (folder / LEDGER).unlink)
    return folder / "case.toml"


def _write_case(folder: Path, text: str, optodes: Sequence[Optodes]) -> None:
    def write() -> None:
        (staging / CASE_FILES[0]).write_text(text, "utf-8")
        for name, table in zip(CASE_FILES[1:], optodes, strict=False):
            write_optode_table(staging / name, table)

    with staged_output(MPI.COMM_WORLD, folder, CASE_FILES) as staging:
        on_root(MPI.COMM_WORLD, write)
