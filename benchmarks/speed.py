"""Time and memory of whole commands. Run one part at a time, on an otherwise idle machine.

python benchmarks/speed.py demo                     `fdot-prior demo`, with pictures and report
python benchmarks/speed.py mouse [--mice 3]         injected mice from their scans, with report
python benchmarks/speed.py peer --redbird PYTHON    beside redbirdpy, without and with pypardiso
python benchmarks/speed.py camera [--pixels 203]    `fdot-prior demo --camera`
python benchmarks/speed.py study [--mice 12]        all mice against one alone, with reports
python benchmarks/speed.py ranks                    two ranks against one thread
python benchmarks/speed.py defaults                 the paper's cylinder
python benchmarks/speed.py nodes                    ten times the nodes
python benchmarks/speed.py million                  a million nodes
python benchmarks/speed.py frames                   each further frame of a series

`--before PYTHON` runs the same with a Python that has an earlier fdot-prior, and `--rounds N` lets
the two take turns N times. The readings are simulated on a finer mesh once, and kept in
results/speed; `--case` takes others. A first run starts with no cached mesh, and a second finds it.
Bytecode and forms are compiled beforehand, by a small demo that is not timed.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fdot_prior import load_result
from fdot_prior.analysis.accuracy import true_error
from fdot_prior.io.case_file import load_case

KEPT = Path("results/speed")
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
# The mesh sizes for 26,494 nodes, for ten times as many, and for a million.
SIZE, TENFOLD, MILLION = 1.4, 0.62, 0.39
# The mesh size of a mouse, for about 23,000 nodes.
MOUSE = 1.1


@dataclass(frozen=True)
class Run:
    """Wall seconds, CPU seconds, the peak megabytes of the largest process, and what it printed."""

    seconds: float
    cpu: float
    megabytes: float
    printed: str

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s ({self.cpu:.1f} CPU s), {self.megabytes:.0f} MB"


def measure(*command: object, **environment: str) -> Run:
    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        child = subprocess.Popen(
            list(map(str, command)), stdout=log, stderr=log, env=os.environ | environment
        )
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
        log.seek(0)
        if status:
            sys.exit(log.read())
        return Run(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024e-6, log.read())


@dataclass(frozen=True)
class Program:
    """One version of fdot-prior, and the folder of its last result."""

    name: str
    python: str
    out: Path

    def run(self, *words: object, ranks: int = 1, first: bool = True, **environment: str) -> Run:
        """One command, into an empty folder."""
        mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
        command = [mpiexec, "-n", ranks] * (ranks > 1) + [self.python, "-P", "-m", "fdot_prior"]
        meshes = self.out.with_name("meshes")
        for folder in (self.out, meshes)[: 1 + first]:
            shutil.rmtree(folder, ignore_errors=True)
        environment |= {"FDOT_PRIOR_MESH_CACHE": str(meshes), "PYTHONDONTWRITEBYTECODE": ""}
        return measure(*command, *words, "--out", self.out, **environment)

    def tell(self, run: Run, case: Path, remark: str = "") -> Run:
        print(f"{self.name}{remark}: {run}")
        for file in sorted(self.out.rglob("summary.json")):
            describe(file.parent, case)
        return run

    def reconstruct(
        self, case: Path, *keys: str, repeats: int = 1, ranks: int = 1, **environment: str
    ) -> Run:
        """The median run, without pictures."""
        words = "reconstruct", case, "--no-figures", *(f"--set={key}" for key in keys)
        runs = [self.run(*words, ranks=ranks, first=True, **environment) for _ in range(repeats)]
        return self.tell(sorted(runs, key=lambda run: run.seconds)[repeats // 2], case)


def describe(folder: Path, case: Path) -> None:
    run = json.loads((folder / "summary.json").read_bytes())
    if (error := run.get("true_error")) is None:
        result = load_result(folder)
        error = true_error(result.mesh, result.values, load_case(case, []).phantom)
    stages = (f"{name} {stage['seconds']:.1f}" for name, stage in run["stages"].items())
    print(
        f"  {run['nodes']:,} nodes, {run['measurements']:,} readings, {run['ranks']} ranks; "
        f"{run['field_solver']}, {run['operator']}, {run['priorconditioner']}; "
        f"{sum(run['inner_iterations'])} iterations, true error {error or np.nan:.3f}\n"
        f"  seconds: {', '.join(stages)}",
        flush=True,
    )


def simulated(name: str, *keys: str) -> Path:
    """The demo's case file, with readings from a finer mesh."""
    from fdot_prior.workflow.demo import FINER, write_demo_case

    folder = KEPT / name
    if not (folder / "data.csv").exists():
        case = write_demo_case(folder, camera=False)
        settings = (f"--set={key}" for key in (f"mesh.size={FINER * SIZE}", *keys))
        measure(sys.executable, "-m", "fdot_prior", "simulate", case, "--out", folder, *settings)
    return folder / "case.toml"


def cylinder(options: argparse.Namespace) -> Path:
    return options.case or simulated("cylinder")


def injected(seed: int) -> Path:
    """The case file of a random whole mouse."""
    folder = KEPT / f"mouse-{seed}"
    if not (folder / "truth.json").exists():
        # In a process of its own, since the timed ones would inherit our peak of memory.
        animal = f"random_animal({seed}, whole=True)"
        script = f"from injected_mice import *; {animal}.measure(Path({str(folder)!r}), {MOUSE})"
        demos = str(Path(__file__).parents[1] / "demos")
        measure(sys.executable, "-c", f"import sys; sys.path.append({demos!r}); {script}")
    case = folder / "case.toml"
    # Without the tumour's region, which an earlier version would refuse.
    case.write_text(case.read_text().partition("[[analysis.regions]]")[0])
    return case


def demo(_: argparse.Namespace, program: Program) -> float:
    return program.tell(program.run("demo"), program.out / "case" / "case.toml").seconds


def mouse(options: argparse.Namespace, program: Program) -> float:
    """The mean of several, since some need far more iterations than others."""
    cases = [options.case] if options.case else map(injected, range(1, (options.mice or 3) + 1))
    runs = [
        [
            program.tell(program.run("reconstruct", case, first=first), case, remark).seconds
            for first, remark in ((True, ", first run"), (False, ", second run"))
        ]
        for case in cases
    ]
    first, second = np.mean(runs, axis=0)
    print(
        f"{program.name}: a first run takes {first:.2f} s on average, and a second {second:.2f} s"
    )
    return first


def study(options: argparse.Namespace, program: Program) -> float:
    """Each mouse has its own scan."""
    cases = [injected(seed + 1) for seed in range(options.mice or 12)]
    table = KEPT / "study.csv"
    table.write_text("case\n" + "".join(f"{case.relative_to(KEPT)}\n" for case in cases))
    alone = np.mean([program.run("reconstruct", case).seconds for case in cases])
    whole = program.run("study", table)
    print(f"One mouse alone: {alone:.2f} s on average. All {len(cases)}: {whole}")
    print(f"The study takes {whole.seconds / alone:.1f} times as long as one mouse")
    return whole.seconds


def peer(options: argparse.Namespace, program: Program) -> float:
    ours = defaults(options, program)
    if program.name != "now":
        return ours
    result, problem = load_result(program.out), program.out / "problem.npz"
    optics = result.summary["settings"]["optics"]
    np.savez(
        problem,
        points=result.mesh.points,
        cells=result.mesh.cells,
        sources=result.sources.positions,
        detectors=result.detectors.positions,
        optics=[optics[key] for key in ("mua", "musp", "refractive_index")],
    )
    for solver in ("scipy", "pypardiso"):
        run = measure(
            options.redbird, Path(__file__).with_name("redbird_pipeline.py"), problem, solver
        )
        print(f"redbirdpy with {solver}: {run}, {run.seconds / ours:.1f} times as long")
        print(f"  {run.printed.splitlines()[-1]}", flush=True)
    return ours


def defaults(options: argparse.Namespace, program: Program) -> float:
    return program.reconstruct(cylinder(options), repeats=3).seconds


def camera(options: argparse.Namespace, program: Program) -> float:
    pixels = f"camera.pixels=[{options.pixels},{options.pixels}]"
    run = program.run("demo", "--camera", "--no-figures", f"--set={pixels}")
    return program.tell(run, program.out / "case" / "case.toml").seconds


def nodes(options: argparse.Namespace, program: Program) -> float:
    few = program.reconstruct(cylinder(options), f"mesh.size={SIZE}", repeats=3)
    many = program.reconstruct(cylinder(options), f"mesh.size={TENFOLD}")
    print(f"Ten times the nodes takes {many.seconds / few.seconds:.1f} times as long")
    return many.seconds


def million(options: argparse.Namespace, program: Program) -> float:
    return program.reconstruct(cylinder(options), f"mesh.size={MILLION}").seconds


def frames(_: argparse.Namespace, program: Program) -> float:
    """One inclusion brightens, one fades, and each frame has its own noise."""
    case, files = simulated("cylinder"), []
    for frame in (1, 2):
        spheres = [
            f"{{center={list(s.center)},radius={s.radius},value={s.value * change**frame}}}"
            for s, change in zip(load_case(case, []).phantom.spheres, (1.1, 1, 0.9), strict=True)
        ]
        keys = f"data.seed={frame}", f"phantom.spheres=[{','.join(spheres)}]"
        files.append(simulated(f"frame-{frame}", *keys))
    paths = [str(file.with_name("data.csv").resolve()) for file in (case, *files * 3)]
    whole = program.reconstruct(case, f"data.file={json.dumps(paths)}").seconds
    each = (whole - program.reconstruct(case).seconds) / (len(paths) - 1)
    print(f"Each further frame takes {each:.2f} s. The errors are against the first one's phantom")
    return each


def ranks(options: argparse.Namespace, program: Program) -> float:
    case, size = cylinder(options), f"mesh.size={TENFOLD}"
    one, two = (program.reconstruct(case, size, ranks=n, **ONE_THREAD).seconds for n in (1, 2))
    print(f"Two ranks are {one / two:.2f} times as fast as one thread")
    return two


PARTS = demo, mouse, peer, camera, study, ranks, defaults, nodes, million, frames


def main() -> None:
    parts = {p.__name__: p for p in PARTS}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=parts)
    parser.add_argument("--case", type=Path)
    parser.add_argument("--before")
    parser.add_argument("--redbird", default=sys.executable)
    parser.add_argument("--pixels", type=int, default=64)
    parser.add_argument("--mice", type=int)
    parser.add_argument("--rounds", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        part, out = parts[options.part], Path(folder) / "result"
        pythons = {"now": sys.executable} | ({"before": options.before} if options.before else {})
        programs = [Program(name, python, out) for name, python in pythons.items()]
        for program in programs:
            program.run("demo", "--set=mesh.size=4")
        seconds = np.array([[part(options, p) for p in programs] for _ in range(options.rounds)])
    print("Median seconds:", np.median(seconds, axis=0).round(2))
    if options.before:
        shares = seconds[:, 0] / seconds[:, 1]
        print(f"Now it takes {np.median(shares):.2f} of the time; by round, {shares.round(2)}")


if __name__ == "__main__":
    main()
