"""Random sources in a cylinder of a mouse's size, seen through several bands.

python benchmarks/bands.py glow 1-20 [--mua 1.3]   bioluminescence, with the stated mua that far off
python benchmarks/bands.py probe 1-20              a probe under the tissue's own glow
python benchmarks/bands.py cost 1                  time and memory for 1, 2, 4 and 8 bands

The readings come from a finer mesh, and have 3 % of noise.
"""

import argparse
import logging
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context

from mpi4py import MPI

import numpy as np
from seeds import seed_range

from fdot_prior import (
    BioluminescenceModel,
    ForwardModel,
    Optics,
    SpectralModel,
    make_mesh,
    quantify,
    reconstruct,
)
from fdot_prior.arrays import Floats
from fdot_prior.workflow.examples import ring_optodes

RADIUS, SIZE, FINER, NOISE = 10.0, 1.0, 0.6, 0.03
SOURCES, DETECTORS = ring_optodes(RADIUS, (-8.0, -4.0, 0.0, 4.0, 8.0), 12, 1.2)


def bands(stack: ExitStack, size: float, muas: Floats, spectra: dict, glow: bool) -> SpectralModel:
    mesh, _ = make_mesh(MPI.COMM_SELF, shape="cylinder", radius=RADIUS, height=26.0, size=size)
    tissue = {f"{k}": Optics(float(mua), 1.0) for k, mua in enumerate(muas)}
    one = (
        BioluminescenceModel(mesh, tissue["0"], DETECTORS, precision="auto")
        if glow
        else ForwardModel(mesh, Optics(0.02, 1.0), SOURCES, DETECTORS, precision="auto")
    )
    return stack.enter_context(SpectralModel(stack.enter_context(one), tissue, spectra))


def ball(model: ForwardModel, rng: np.random.Generator, amount: float) -> tuple[Floats, Floats]:
    """Its centre, and its values, which hold exactly `amount`."""
    angle, across = rng.uniform(0, 2 * np.pi), 6 * np.sqrt(rng.uniform())
    centre = np.array([across * np.cos(angle), across * np.sin(angle), rng.uniform(-5, 5)])
    inside = 0.5 + (rng.uniform(1.5, 3) - np.linalg.norm(model.points - centre, axis=1)) / FINER
    values = inside.clip(0, 1)
    return centre, amount * values / (model.domain.node_volumes @ values)


def score(model: SpectralModel, g: Floats, centre: Floats, amount: float) -> list[float]:
    """Found over true, the distance, what is listed elsewhere, and whether the interval holds."""
    image = reconstruct(model, g)
    found = quantify(image, intervals=True)["inclusions"]
    row = [0.0, np.nan, 0.0, 0.0]
    if found:
        best = min(found, key=lambda each: np.linalg.norm(each["center"] - centre))
        low, high = best["intervals"]["amount"]
        others = sum(each["amount"] for each in found) - best["amount"]
        distance = np.linalg.norm(best["center"] - centre)
        row = [best["amount"] / amount, distance, others / amount, low <= amount <= high]
    print("{:.2f} of the truth, {:.2f} mm off, {:.2f} elsewhere, held {:.0f}".format(*row), end="")
    print(f"; {image.verdict}, factors {np.round(image.emission_factors, 2)}", flush=True)
    return row


def trials(glow: bool, seeds: range, mua_factor: float) -> None:
    muas = np.array([0.075, 0.04, 0.02, 0.013] if glow else [0.02, 0.014])
    spectra = {"source": [0.4, 0.3, 0.2, 0.1]} if glow else {"probe": [1, 0.35], "own": [0.6, 1]}
    amount, rows = 1e9 if glow else 0.5, []
    with ExitStack() as stack:
        lab = bands(stack, FINER, muas, spectra, glow)
        model = bands(stack, SIZE, mua_factor * muas, spectra, glow)
        for seed in seeds:
            rng = np.random.default_rng(seed)
            centre, source = ball(lab, rng, amount)
            yields = {next(iter(spectra)): source}
            if not glow:
                waves = np.cos(lab.points @ rng.normal(0, 1 / 8, (3, 8)) + rng.uniform(0, 7, 8))
                yields["own"] = 0.002 * np.exp(0.15 * waves.sum(axis=1)) + ball(lab, rng, 2.0)[1]
            rows.append(score(model, lab.simulate(yields, NOISE, seed), centre, amount))
    shares, distances, elsewhere, held = np.array(rows).T
    print(
        f"Amount {np.median(shares):.2f} ({shares.min():.2f} to {shares.max():.2f}); distance "
        f"{np.nanmedian(distances):.2f} mm (at most {np.nanmax(distances):.2f}); elsewhere at most "
        f"{elsewhere.max():.2f}; {held.sum():.0f} of {len(held)} intervals hold"
    )


def cost(count: int, seed: int) -> str:
    """In a process of its own."""
    logging.disable(logging.WARNING)
    with ExitStack() as stack:
        start = time.process_time()
        model = bands(stack, SIZE, np.geomspace(0.03, 0.012, count), {"dye": [1] * count}, False)
        source = ball(model, np.random.default_rng(seed), 0.5)[1]
        reconstruct(model, model.simulate(source, NOISE, seed))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    return f"{count} bands: {time.process_time() - start:.1f} CPU s, {megabytes:.0f} MB"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["glow", "probe", "cost"])
    parser.add_argument("seeds", type=seed_range)
    parser.add_argument("--mua", type=float, default=1.0)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    if arguments.part == "cost":
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            print(*pool.map(cost, (1, 2, 4, 8), [arguments.seeds[0]] * 4), sep="\n")
    else:
        trials(arguments.part == "glow", arguments.seeds, arguments.mua)
