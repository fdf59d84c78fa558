"""The paper's values beside ours. A table is a list of rows, each from heading to value."""

import json
from pathlib import Path

from deconvolution_1d import Deconvolution
from fdot_cylinder import Run

Table = list[dict[str, object]]

PAPER_ITERATIONS = {("MLSQR", "S4"): 9, ("LSQR", "S4"): 16, ("LSQR", "S2"): 32}
PAPER_ERRORS = {"unpriorconditioned": 0.7158, "plain": 1.5025, "damped": 0.5428, "undamped": 0.5407}
PAPER_INNER = {"unpriorconditioned": "rising", "damped": "20 to 9", "undamped": "20 to 9"}


def deconvolution(problem: Deconvolution, linear: dict) -> Table:
    return [
        {
            "Method, tau = 1": name,
            "Stopped by": rule,
            "Iterations, paper": paper,
            "Iterations": linear[name, 1].stop(rule),
            "Relative error": problem.error(linear[name, 1].solution(rule)),
        }
        for (name, rule), paper in PAPER_ITERATIONS.items()
    ]


def methods(runs: dict[str, Run]) -> Table:
    return [
        {
            "Method": name,
            "Error norm, paper": PAPER_ERRORS[name],
            "Inner iterations, paper": PAPER_INNER.get(name, ""),
            **_measures(run),
        }
        for name, run in runs.items()
    ]


def ratios(runs: dict[str, Run]) -> Table:
    ours = runs["undamped"]
    return [
        {
            "Undamped, as a share of": name,
            "Error norm, paper": PAPER_ERRORS["undamped"] / PAPER_ERRORS[name],
            "Error norm": ours.errors[-1] / runs[name].errors[-1],
            "Relative L2 error": ours.l2_error / runs[name].l2_error,
            "Iterations in all": _iterations(ours) / _iterations(runs[name]),
        }
        for name in ("unpriorconditioned", "plain")
    ]


def by_tau(runs: list[Run]) -> Table:
    return [_measures(run) for run in runs]


def write(tables: dict[str, Table], stem: Path) -> str:
    """Write the tables as JSON and as Markdown, and return the Markdown."""
    text = "\n".join(f"## {title}\n\n{_markdown(table)}" for title, table in tables.items())
    stem.with_suffix(".json").write_text(json.dumps(tables, indent=2) + "\n")
    stem.with_suffix(".md").write_text(text)
    return text


def _measures(run: Run) -> dict[str, object]:
    solver, counts = run.result.solver, run.result.inner_iterations
    return {
        "Priorconditioner": solver.priorconditioner,
        "tau": solver.tau,
        "Error norm": run.errors[-1],
        "Relative L2 error": run.l2_error,
        "Inner iterations": f"{counts[0]} to {counts[-1]}" if counts[1:] else str(counts[0]),
        "Outer steps": len(counts),
        "Iterations in all": _iterations(run),
        "CPU seconds": round(run.cpu_seconds),
    }


def _iterations(run: Run) -> int:
    return sum(run.result.inner_iterations)


def _markdown(table: Table) -> str:
    def cell(value: object) -> str:
        return f"{round(value, 4):g}" if isinstance(value, float) else str(value)

    rows = [table[0], ["---"] * len(table[0]), *(map(cell, row.values()) for row in table)]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)
