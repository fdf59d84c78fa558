"""Time and memory of whole commands. Run one part at a time, on an otherwise idle machine.

python benchmarks/speed.py peer CASE --python PYTHON_WITH_REDBIRDPY
python benchmarks/speed.py nodes CASE --size 0.62 [--ranks 2] [--one-thread]
python benchmarks/speed.py frames CASE
python benchmarks/speed.py camera
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from fdot_prior import load_result

COMMAND = [sys.executable, "-m", "fdot_prior"]


def measure(*command: object, **environment: str) -> tuple[float, float]:
    """Wall seconds, and the peak megabytes of the largest process."""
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
        print(*(line for line in log if line.startswith("redbirdpy")), end="")
    return seconds, usage.ru_maxrss * 1024 / 1e6


def reconstruct(case: Path, out: Path, *keys: str, ranks: int = 1, **environment: str) -> float:
    launcher = ["mpiexec", "-n", ranks] if ranks > 1 else []
    flags = ["--out", out, "--no-figures", *(f"--set={key}" for key in keys)]
    seconds, megabytes = measure(*launcher, *COMMAND, "reconstruct", case, *flags, **environment)
    for file in sorted(out.rglob("summary.json")):
        run = json.loads(file.read_text())
        print(
            f"{run['nodes']:,} nodes, {run['measurements']:,} readings, {ranks} ranks, "
            f"{run['priorconditioner']}, {run['field_solver']} fields, "
            f"{sum(run['inner_iterations'])} iterations, error {run['error']:.3f}"
        )
        for name, stage in run["stages"].items():
            print(f"  {name:10}{stage['seconds']:8.2f} s{stage['peak_megabytes']:8.0f} MB")
    print(f"  {'command':10}{seconds:8.2f} s{megabytes:8.0f} MB", flush=True)
    return seconds


def peer(options: argparse.Namespace, out: Path) -> None:
    print(f"--help: {measure(*COMMAND, '--help')[0]:.2f} s")
    reconstruct(options.case, out)  # fills the cache of compiled forms
    ours = np.median([reconstruct(options.case, out) for _ in range(3)])
    result = load_result(out)
    optics = result.summary["settings"]["optics"]
    np.savez(
        out / "problem.npz",
        points=result.mesh.points,
        cells=result.mesh.cells,
        sources=result.sources.positions,
        detectors=result.detectors.positions,
        optics=[optics[key] for key in ("mua", "musp", "refractive_index")],
    )
    script = Path(__file__).with_name("redbird_pipeline.py")
    theirs, megabytes = measure(options.python, script, out / "problem.npz")
    print(f"redbirdpy {theirs:.1f} s, {megabytes:.0f} MB; ours {ours:.2f} s: {theirs / ours:.1f} x")


def nodes(options: argparse.Namespace, out: Path) -> None:
    threads = {"OPENBLAS_NUM_THREADS": "1"} if options.one_thread else {}
    reconstruct(options.case, out, f"mesh.size={options.size}", ranks=options.ranks, **threads)


def frames(options: argparse.Namespace, out: Path) -> None:
    data = json.dumps([str(options.case.with_name("data.csv").resolve())] * 3)
    reconstruct(options.case, out, f"data.file={data}")


def camera(_: argparse.Namespace, out: Path) -> None:
    """The camera demo's reconstruction, and the same with ten times the pixels."""
    from fdot_prior.workflow.demo import FINER, write_demo_case

    case, times = write_demo_case(out / "case", camera=True), []
    for side in (64, 203):
        pixels = f"camera.pixels=[{side},{side}]"
        finer = f"--set=mesh.size={FINER * 1.4}"
        measure(*COMMAND, "simulate", case, "--out", case.parent, f"--set={pixels}", finer)
        times.append(reconstruct(case, out / "result", pixels))
    print(f"Ten times the pixels takes {times[1] / times[0]:.2f} times as long")


def main() -> None:
    parts = {part.__name__: part for part in (peer, nodes, frames, camera)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("case", type=Path, nargs="?", default="results/demo/case/case.toml")
    parser.add_argument("--python", default=sys.executable)
    parser.add_argument("--size", type=float, default=1.4)
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--one-thread", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as out:
        parts[options.part](options, Path(out))


if __name__ == "__main__":
    main()
