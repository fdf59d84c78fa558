"""Redraw every figure of the paper, and tabulate its values beside ours."""

import argparse
import logging
from pathlib import Path

import deconvolution_1d
import fdot_cylinder
from plots import cylinder, deconvolution, tables

logger = logging.getLogger(__name__)

OTHER_TAUS = (10.0, 1e3, 1e4)
SWEPT_TAUS = (10.0, 30.0, 100.0, 300.0)
# By then the unpriorconditioned method's error has nearly settled.
SWEEP_STEPS = 10


def deconvolution_figures(folder: Path) -> dict[str, tables.Table]:
    logger.info("Deconvolution: figures 2.1 to 4.3")
    line = deconvolution_1d.Deconvolution()
    linear = deconvolution_1d.linear_runs(line)
    deconvolution.draw(line, linear, deconvolution_1d.solve_nonlinear(line), folder)
    return {"Deconvolution": tables.deconvolution(line, linear)}


def cylinder_figures(folder: Path, size: float, max_outer: int) -> dict[str, tables.Table]:
    logger.info("The cylinder: figures 5.1 to 5.4. The unpriorconditioned method takes minutes")
    problem = fdot_cylinder.Cylinder(size)
    runs = fdot_cylinder.four_methods(problem, max_outer=max_outer)
    cylinder.draw(problem, runs, folder)

    logger.info("The priorconditioned method with other values of tau")
    others = [problem.solve(tau=tau, max_outer=max_outer) for tau in OTHER_TAUS]
    return {
        "Cylinder": tables.methods(runs),
        "Against the references": tables.ratios(runs),
        "Other values of tau": tables.by_tau(others),
    }


def sweep(size: float, max_outer: int) -> dict[str, tables.Table]:
    problem, runs = fdot_cylinder.Cylinder(size), []
    for tau in SWEPT_TAUS:
        logger.info("The unpriorconditioned method with tau = %g", tau)
        runs.append(problem.solve(priorconditioner="none", tau=tau, max_outer=max_outer))
    return {"Unpriorconditioned": tables.by_tau(runs)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--out", type=Path, default=Path("figures"), help="the folder to write to")
    add("--only", choices=["deconvolution", "cylinder"], help="draw one experiment of the two")
    add("--sweep", action="store_true", help="only tune tau for the unpriorconditioned method")
    add("--size", type=float, default=fdot_cylinder.SIZE, help="the cylinder's edge length in mm")
    add("--steps", type=int, help=f"its most outer steps: 25, or {SWEEP_STEPS} in the sweep")
    options = parser.parse_args()
    logger.addHandler(logging.StreamHandler())
    logger.setLevel(logging.INFO)

    options.out.mkdir(parents=True, exist_ok=True)
    if options.sweep:
        name, found = "sweep", sweep(options.size, options.steps or SWEEP_STEPS)
    else:
        name, found = "table", {}
        if options.only != "cylinder":
            found |= deconvolution_figures(options.out)
        if options.only != "deconvolution":
            found |= cylinder_figures(options.out, options.size, options.steps or 25)
    print(tables.write(found, options.out / name))


if __name__ == "__main__":
    main()
