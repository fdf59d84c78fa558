"""The forward operator beside its alternatives, and priorconditioning beside none.

python benchmarks/operators.py CASE
"""

import sys
import time
from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from fdot_prior import ForwardModel, PriorSettings, SolverSettings, reconstruct
from fdot_prior.analysis.accuracy import relative_error
from fdot_prior.instrument.ratio import born_ratios
from fdot_prior.solver.rules import OuterStep
from fdot_prior.workflow.context import opened_case
from fdot_prior.workflow.experiment import Experiment

# The unpriorconditioned method's best weight, by the sweep in docs/benchmarks/paper.md.
TAU = 100.0


def milliseconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    time.sleep(0.3)  # until BLAS's threads stop spinning
    return 1e3 * float(np.median(times))


def compare_operators(build: Callable[..., ForwardModel]) -> None:
    def both_ways(model: ForwardModel, repeats: int) -> float:
        h = np.random.default_rng(0).random(model.shape[1])
        return milliseconds(lambda: model.rmatvec(model.matvec(h)), repeats)

    def bare_products(U: np.ndarray, V: np.ndarray) -> float:
        B, out = np.ones((len(U), len(V)), U.dtype), np.empty_like(U)
        return milliseconds(lambda: (U @ V.T, np.matmul(B, V, out=out)), 40)

    solves = both_ways(build(operator="solves"), 7)
    print(f"A and A' by solves: {solves:.0f} ms")
    for precision in ("single", "double"):
        model = build(operator="reciprocity", precision=precision)
        U, V = model.products.U, model.products.V
        # In turns, so that a drift in the machine's speed meets both.
        ours, bare = np.median([(both_ways(model, 40), bare_products(U, V)) for _ in range(7)], 0)
        print(
            f"By reciprocity, {precision}: {ours:.1f} ms and {(U.nbytes + V.nbytes) / 1e6:.0f} MB; "
            f"{ours / bare:.2f} of the bare products' {bare:.1f} ms; {solves / ours:.0f} times as "
            "fast as solves"
        )
    start = time.perf_counter()
    J = (U[:, None] * V).reshape(-1, U.shape[1])
    built, h = time.perf_counter() - start, np.ones(J.shape[1])
    dense = milliseconds(lambda: (J @ h) @ J, 7)
    print(f"Dense Jacobian: {dense:.0f} ms and {J.nbytes / 1e6:.0f} MB, {built:.1f} s to build")


def error_against_time(
    experiment: Experiment, model: ForwardModel, g: np.ndarray, **settings: object
) -> np.ndarray:
    """Rows of (seconds, error), one for each outer step."""
    start, steps = time.perf_counter(), []

    def note(step: OuterStep) -> None:
        steps.append((time.perf_counter() - start, step.x))

    reconstruct(model, g, experiment.case.data.noise, callback=note, **settings)
    mesh, truth = experiment.inputs.mesh, experiment.inputs.truth
    return np.array([(t, relative_error(mesh, experiment.gather(x), truth)) for t, x in steps])


def compare_methods(experiment: Experiment, model: ForwardModel, g: np.ndarray) -> None:
    ours = error_against_time(experiment, model, g)
    print(f"Default: error {ours[-1, 1]:.3f} after {ours[-1, 0]:.1f} s")
    solver = SolverSettings(priorconditioner="none", tau=TAU, max_outer=12)
    run = error_against_time(
        experiment, model, g, prior=PriorSettings(threshold=1e-6), solver=solver
    )
    best = run[:, 1].min()
    # Credit it with its best error as soon as it is within a hundredth.
    theirs, equal = run[run[:, 1] <= best + 0.01][0, 0], ours[ours[:, 1] <= best][0, 0]
    print(
        f"Unpriorconditioned: error {best:.3f} after {theirs:.1f} s, which the default passes "
        f"after {equal:.1f} s: {theirs / equal:.1f} times as fast"
    )


def main(case: str) -> None:
    with opened_case(case, [], MPI.COMM_SELF) as experiment:
        channels, optics = experiment.measured.channels, experiment.inputs.optics[0]

        def build(**options: str) -> ForwardModel:
            optodes = experiment.instrument.sources, channels.detectors
            return ForwardModel(
                experiment.domain, optics, *optodes, pairs=channels.pairs, **options
            )

        compare_operators(build)
        ratios = born_ratios(experiment.measured.frames[0]).values
        compare_methods(experiment, build(precision="single"), ratios)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "results/demo/case/case.toml")
