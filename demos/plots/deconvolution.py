"""Figures 2.1 to 4.3, of the 1D deconvolution."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps

from deconvolution_1d import BOUNDS, MIN_DECREASE, Deconvolution, NonlinearRun
from plots.panels import BLUE, GREEN, GREY, OUTER, RED, over_steps, panels

LINES = {
    ("LSQR", 0): {"color": GREY, "linestyle": "--"},
    ("LSQR", 1): {"color": RED},
    ("MLSQR", 0): {"color": GREEN, "linewidth": 2.5},
    ("MLSQR", 1): {"color": BLUE},
}
TRUTH = {"color": "black", "linestyle": ":", "linewidth": 1, "label": "true $f$"}
BOUND = {"color": "black", "linestyle": ":", "linewidth": 1}
WATCHED = {
    "S4": r"root mean square of $g - Af$",
    "S2": r"$\|\bar A^T \bar r\| \,/\, (\|\bar A\| \|\bar r\|)$",
}


def draw(problem: Deconvolution, linear: dict, nonlinear: NonlinearRun, folder: Path) -> None:
    krylov_spaces(problem, linear, folder / "figure_2_1.png")
    stopping_rules(problem, linear, folder / "figure_3_1.png")
    evolving_bases(problem, nonlinear, folder / "figure_4_1.png")
    evolving_solution(problem, nonlinear, folder / "figure_4_2.png")
    convergence(problem, nonlinear, folder / "figure_4_3.png")


def krylov_spaces(problem: Deconvolution, linear: dict, path: Path) -> None:
    spaces = {("LSQR", 0): "A^T A", ("LSQR", 1): r"A^T A + \tau M", ("MLSQR", 0): "M^{-1} A^T A"}
    with panels(path, 2, 2) as (data, *axes):
        data.plot(problem.x, problem.g, color=RED, linewidth=0.8, label="data $g$")
        data.plot(problem.x, problem.truth, color="black", label="true $f$")
        data.set(title="Target and data", xlabel="$x$")
        data.legend()
        for ax, (key, space) in zip(axes, spaces.items(), strict=True):
            _basis(ax, problem.x, linear[key].basis[:, :4], f"Krylov space of ${space}$")
        axes[0].figure.legend(handles=axes[0].lines, loc="outside lower center", ncols=4)


def stopping_rules(problem: Deconvolution, linear: dict, path: Path) -> None:
    with panels(path, 2, 2) as axes:
        for rule, solutions, quantity in zip(BOUNDS, axes[:2], axes[2:], strict=True):
            for (name, tau), run in linear.items():
                line, watched = LINES[name, tau], run.watched[rule]
                label = rf"{name}, $\tau$ = {tau}: {run.stop(rule)} iterations"
                solutions.plot(problem.x, run.solution(rule), label=label, **line)
                quantity.semilogy(np.arange(len(watched)) + 1, watched, **line)
            solutions.plot(problem.x, problem.truth, **TRUTH)
            solutions.set(title=f"Stopped by {rule}", xlabel="$x$", ylim=(-0.2, 1.75))
            solutions.legend(loc="upper right", fontsize=8, labelspacing=0.2)
            quantity.axhline(BOUNDS[rule], **BOUND)
            quantity.set(title=f"{rule} and its bound", xlabel="Iteration", ylabel=WATCHED[rule])


def evolving_bases(problem: Deconvolution, run: NonlinearRun, path: Path) -> None:
    with panels(path, 2, 2) as axes:
        for ax, k in zip(axes, range(0, len(run.bases), 3), strict=False):
            _basis(ax, problem.x, run.bases[k], f"{OUTER} {k + 1}")
        axes[0].figure.legend(handles=axes[0].lines, loc="outside lower center", ncols=6)


def evolving_solution(problem: Deconvolution, run: NonlinearRun, path: Path) -> None:
    with panels(path, 1, 2) as (solutions, errors):
        last = len(run.steps) - 1
        for k in [*range(0, last, 3), last]:
            colour = colormaps["viridis_r"](0.1 + 0.9 * k / last)
            solutions.plot(problem.x, run.steps[k].x, color=colour, label=f"$k$ = {k + 1}")
        solutions.plot(problem.x, problem.truth, **TRUTH)
        solutions.set(title="Outer iterates", xlabel="$x$", ylim=(-0.15, 1.4))
        solutions.legend(ncols=2, loc="upper right", fontsize=8, labelspacing=0.2)
        over_steps(errors, [problem.error(step.x) for step in run.steps], color=BLUE)
        errors.set(title="Relative $L_2$ error", ylim=0)


def convergence(problem: Deconvolution, run: NonlinearRun, path: Path) -> None:
    with panels(path, 2, 2) as (misfits, penalties, counts, changes):
        start = 0
        for step, R in zip(run.steps, run.penalties, strict=True):
            iterations = start + np.arange(step.iterations + 1)
            misfits.semilogy(iterations, step.inner_misfits / np.sqrt(len(problem.g)), color=BLUE)
            penalties.plot(iterations[1:], R, color=BLUE)
            penalties.plot(iterations[-1], R[-1], "o", color=RED, markersize=3)
            start = iterations[-1]
        misfits.axhline(BOUNDS["S4"], **BOUND)
        misfits.set(title="Residual", xlabel="MLSQR iterations in all", ylabel=WATCHED["S4"])
        penalties.set(title="$R(f_i^k)$; dots end an outer step", xlabel="MLSQR iterations in all")
        over_steps(counts, [step.iterations for step in run.steps], color=BLUE)
        counts.set(title="MLSQR iterations", ylim=0, yticks=range(0, 21, 5))
        R = np.array([step.penalty for step in run.steps])
        over_steps(changes, np.append(np.nan, np.diff(R) / R[:-1]), color=BLUE)
        changes.axhline(-MIN_DECREASE, **BOUND)
        changes.set(title="Relative change in $R$, and its bound")


def _basis(ax, x: np.ndarray, vectors: np.ndarray, title: str) -> None:
    for i, vector in enumerate(vectors.T, 1):
        ax.plot(x, vector / np.linalg.norm(vector), linewidth=1, label=f"$v_{i}$")
    ax.set(title=title, xlabel="$x$")
