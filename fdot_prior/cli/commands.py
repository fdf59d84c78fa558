"""One function for each command. Each yields the lines to print, and imports only what it needs."""

import json
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fdot_prior.analysis.inclusions import Inclusion


def demo(arguments: Namespace) -> Iterator[str]:
    from fdot_prior.workflow.demo import run_demo

    yield from _told(
        run_demo(arguments.out, arguments.camera, arguments.overrides, arguments.figures)
    )


def init(arguments: Namespace) -> Iterator[str]:
    from shlex import quote

    from fdot_prior.workflow.demo import init_case

    case = init_case(arguments.folder)
    yield f"Wrote {case}, its optodes and its simulated data. Next:"
    yield f"  fdot-prior reconstruct {quote(str(case))} --out {quote(str(case.parent / 'results'))}"


def mesh(arguments: Namespace) -> Iterator[str]:
    from fdot_prior.cli.mesh_lines import mesh_lines
    from fdot_prior.workflow.mesh_command import mesh_case

    options = {"overrides": arguments.overrides, "figures": arguments.figures}
    yield from mesh_lines(mesh_case(arguments.case, arguments.out, **options), arguments.out)


def check(arguments: Namespace) -> Iterator[str]:
    from fdot_prior.workflow.check import check_case

    out = arguments.out if arguments.figures else None
    # Gathered first, so that the notes come above the findings and not between them.
    yield from list(check_case(arguments.case, arguments.overrides, out))


def simulate(arguments: Namespace) -> Iterator[str]:
    from fdot_prior.workflow.entry import simulate_case

    for file in simulate_case(arguments.case, arguments.out, overrides=arguments.overrides):
        yield f"Wrote {file}"


def reconstruct(arguments: Namespace) -> Iterator[str]:
    from fdot_prior.workflow.entry import reconstruct_case

    options = {"overrides": arguments.overrides, "figures": arguments.figures, "progress": True}
    yield from _told(reconstruct_case(arguments.case, arguments.out, **options))


def view(arguments: Namespace) -> Iterator[str]:
    from fdot_prior.io.output.results import load_result
    from fdot_prior.viz import window

    result = load_result(arguments.folder)
    window.require_screen()
    yield f"Showing {arguments.folder}. Close the window to end."
    window.view(result)


def info(_: Namespace) -> Iterator[str]:
    from fdot_prior.backend.versions import require_dolfinx, versions

    yield from (f"{name:12}{version}" for name, version in versions().items())
    require_dolfinx()
    from fdot_prior.prior import priorconditioners

    names = priorconditioners.available()
    yield f"Priorconditioners: {', '.join(names)}. The default is {names[0]}."
    if "boomeramg" not in names:
        yield "This PETSc has no hypre. conda-forge's and Debian 13's do, and offer BoomerAMG."


def _found(inclusions: "list[Inclusion]") -> str:
    if not inclusions:
        return "no inclusion"
    first = inclusions[0]
    centre = ", ".join(f"{round(x, 1) + 0.0:.1f}" for x in first["center"])
    count = f"{len(inclusions)} inclusions, the highest" if inclusions[1:] else "1 inclusion,"
    return f"{count} at ({centre}) mm with a peak of {first['peak']:.3g}/mm"


def _told(folders: list[Path]) -> Iterator[str]:
    """The short summary of each result."""
    from mpi4py import MPI

    for folder in folders if MPI.COMM_WORLD.rank == 0 else ():
        run = json.loads((folder / "summary.json").read_text())
        inner, noise = run["inner_iterations"], run["noise"]
        dropped = ", ".join(f"{n:,} ({cause})" for cause, n in run["dropped"].items() if n)
        level = (
            f"noise {noise['used']:.2%}"
            if noise["estimated"] is None
            else "this is the estimate of noise plus model error"
        )
        rows = {
            "Problem": f"{run['nodes']:,} nodes, {run['measurements']:,} readings"
            + (f"; dropped: {dropped}" if dropped else ""),
            "Light": f"{run['field_solver']} solver, operator by {run['operator']}, "
            f"{run['precision']} precision",
            "Solver": f"priorconditioner {run['priorconditioner']}, {len(inner)} outer steps, "
            f"{sum(inner)} inner iterations; {run['stop_reason']}",
            "Misfit": f"{run['misfit']:.2%} ({level})",
            "Error": run["error"] and f"{run['error']:.3f} (nodal {run['nodal_error']:.3f})",
            "Found": _found(run["inclusions"]),
            "Time": "{total:.1f} s (set-up {setup:.1f} s, solve {solve:.1f} s)".format(
                **run["seconds"]
            ),
            "Results": f"{folder}"
            + (f"; open {folder / 'report.html'}" if "report.html" in run["figures"] else ""),
        }
        yield ""
        yield from (f"{name + ':':9}{text}" for name, text in rows.items() if text)
