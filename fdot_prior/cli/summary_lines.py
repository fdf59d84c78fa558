"""The closing summary of a reconstruction: its verdict, what was found, and what really ran."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from fdot_prior.analysis.words import FLUORESCENCE, words_of
from fdot_prior.cli.amounts import amount_line, found_line, printable, region_lines
from fdot_prior.cli.messages import from_here

if TYPE_CHECKING:
    from fdot_prior.analysis.inclusions import Inclusion
    from fdot_prior.analysis.summary import Summary

_PRIORCONDITIONERS = {"gamg": "GAMG", "boomeramg": "BoomerAMG", "cholesky": "Cholesky"}
_FITS = {"bulk": "for the whole body", "regions": "for each tissue", "map": "as a map"}


def told(folders: list[Path]) -> Iterator[str]:
    from mpi4py import MPI

    for folder in folders if MPI.COMM_WORLD.rank == 0 else ():
        run: Summary = json.loads((folder / "summary.json").read_bytes())
        yield f"\nVerdict: {run['verdict']}"
        for finding in run["findings"]:
            if finding["severity"] != "note":
                yield f"  - {from_here(finding['message'])}"
        others = [folder / dye["folder"] for dye in run.get("dyes", [])[1:] if "folder" in dye]
        runs = [run, *(json.loads((other / "summary.json").read_bytes()) for other in others)]
        rows = [row for own in runs for row in _found(own, bool(others)).items()]
        rows += [*_rows(run).items(), ("Results", _place(folder, "report.html" in run["figures"]))]
        yield from (f"{name + ':':9}{text}" for name, text in rows if text)
        if len(folders) > 1 and folder == folders[-1]:
            yield f"\nSeries:  {_place(folder.parent, bool(run['figures']))}"


def _place(folder: Path, has_report: bool) -> str:
    return f"{folder}; open {folder / 'report.html'}" if has_report else str(folder)


def _found(run: "Summary", named: bool) -> dict[str, str | None]:
    error, true_error = run["error"], run.get("true_error")
    return {
        "Dye": printable(run["dye_name"]) if named else None,
        "Found": found_line(run),
        words_of(run).amount.capitalize(): amount_line(run),
        "Regions": f"\n{'':9}".join(region_lines(run)),
        "Decay": _lifetimes(run),
        "Error": f"{true_error:.3f} against the phantom, {error:.3f} against its nodal values"
        if error is not None and true_error is not None
        else None,
    }


def _rows(run: "Summary") -> dict[str, str | None]:
    inner, noise, name = run["inner_iterations"], run["noise"], run["priorconditioner"]
    dropped = ", ".join(f"{n:,} ({cause})" for cause, n in run["dropped"].items() if n)
    level = (
        "noise and model error" if noise["estimated"] is not None else f"noise {noise['used']:.2%}"
    )
    return {
        "Misfit": f"{run['misfit']:.2%} ({level}); {_optics(run)}",
        "Problem": f"{run['nodes']:,} nodes, {run['measurements']:,} readings"
        + f" in {len(run.get('bands', []))} bands" * bool(run.get("bands", [])[1:])
        + (f"; dropped: {dropped}" if dropped else ""),
        "Solver": f"{run['stop_reason']}; {sum(inner)} iterations with the priorconditioner "
        f"{_PRIORCONDITIONERS.get(name, name)}; light: {run['field_solver']}, {run['operator']}, "
        f"{run['precision']} precision",
        "Time": _time(run),
    }


def _time(run: "Summary") -> str:
    seconds = run["seconds"]
    parts = f"set-up {seconds['setup']:.1f} s, solve {seconds['solve']:.1f} s"
    pictures = f", pictures {seconds['pictures']:.1f} s" if run["figures"] else ""
    return f"{seconds['whole']:.1f} s ({parts}{pictures})"


def _lifetimes(run: "Summary") -> str | None:
    if "phase_misfit" not in run:
        return None
    listed = []
    entries: list[Inclusion | Summary] = [*run["inclusions"][:5]]
    for entry in entries or [run]:
        ends = entry["intervals"].get("lifetime") if "intervals" in entry else None
        within = " ({:.3g} to {:.3g})".format(*ends) if ends else ""
        listed.append("unknown" if (tau := entry["lifetime"]) is None else f"{tau:.3g} ns{within}")
    return f"lifetime {', '.join(listed)}; the phases fit to {run['phase_misfit']:.2g} degrees"


def _optics(run: "Summary") -> str:
    optics = run["optics"]
    if words_of(run) is not FLUORESCENCE:
        factor = optics["emission_factor"]
        return "the stated optics" + f", with mua times {factor:.2f}" * (factor != 1)
    if optics["mismatch"] is None:
        return "the excitation could not be compared"
    how = f"mua fitted {_FITS[optics['fit']]}" if optics["fit"] != "none" else "the stated optics"
    level = " (noise and model error)" * (run["verdict"] == "good")
    if optics.get("stated_musp", optics["musp"]) != optics["musp"]:
        how += ", and musp from the phases"
    how += " and beam light" * (optics.get("light") == "beam")
    return f"of the excitation {optics['mismatch']:.1%}{level}, with {how}"
