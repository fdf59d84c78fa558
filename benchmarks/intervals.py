"""How often the 90 % intervals hold the truth, and how wide they are.

python benchmarks/intervals.py [--seed 201] [--bodies disc slab] [--mua 1.1] [--cases]
"""

import argparse
import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from bodies import BODIES, Body, noisy
from phantoms import Phantom
from truths import Truth, separated, with_tissues

from fdot_prior import ForwardModel, quantify, reconstruct
from fdot_prior.analysis.quantities import Quantities
from fdot_prior.arrays import Floats
from fdot_prior.mesh.mesh import Mesh

# How many phantoms of each kind each body gets.
COUNTS = {"sharp": 2, "elongated": 2, "background": 2, "smooth": 4}
QUANTITIES = ("amount", "center", "volume", "peak", "tissue mean", "total")


@dataclass(frozen=True)
class Trial:
    """One number of one phantom. For an inclusion that was not found, the estimate is NaN."""

    body: str
    kind: str
    quantity: str
    truth: float | Floats
    estimate: float | Floats = np.nan
    low: float | Floats = np.nan
    high: float | Floats = np.nan

    @property
    def holds(self) -> bool:
        return bool(np.all((self.low <= self.truth) & (self.truth <= self.high)))

    @property
    def error(self) -> float:
        return abs(self.estimate / self.truth - 1) if np.isfinite(self.estimate) else np.inf


def trials(body: str, kind: str, found: Quantities, truth: Truth) -> Iterator[Trial]:
    inclusions = found["inclusions"]
    for number, blobs in truth.matched([np.array(each["center"]) for each in inclusions]):
        for key, value in truth.inclusion(blobs).items():
            if number is None:
                yield Trial(body, kind, key, value)
            else:
                ends = np.array(inclusions[number]["intervals"][key])
                yield Trial(body, kind, key, value, np.array(inclusions[number][key]), *ends)
    for tissue in found["tissues"]:
        mean, ends = truth.tissue_mean(tissue["label"]), tissue["intervals"]["mean"]
        yield Trial(body, kind, "tissue mean", mean, tissue["mean"], *ends)
    total, ends = truth.in_cells.sum(), found["intervals"]["amount"]
    yield Trial(body, kind, "total", total, found["amount"], *ends)


def measure(
    body: Body, model: ForwardModel, mesh: Mesh, phantom: Phantom, seed: int
) -> tuple[Quantities, float]:
    """The numbers, and what their intervals cost as a share of the reconstruction's time."""
    g, _ = noisy(*body.light(phantom), phantom.noise, seed=seed)
    labels = model.domain.scatter_cells(mesh.cell_labels.astype(float))
    start = time.process_time()
    image = reconstruct(model, g)
    solved = time.process_time()
    found = quantify(image, labels=labels, intervals=True)
    return found, (time.process_time() - solved) / (solved - start)


def print_table(results: list[Trial], groups: dict[str, Callable[[Trial], bool]]) -> None:
    print("| Phantoms | Inclusions |", " | ".join(QUANTITIES), "| width | error | within 5 % |")
    for name, belongs in groups.items():
        of = {q: [t for t in results if t.quantity == q and belongs(t)] for q in QUANTITIES}
        held = [f"{np.mean([t.holds for t in of[q]]):.0%}" for q in QUANTITIES]
        width = np.nanmedian([(t.high - t.low) / 2 / t.truth for t in of["amount"]])
        errors = np.array([t.error for t in of["amount"]])
        amounts = f"±{width:.1%} | {np.median(errors):.1%} | {np.mean(errors < 0.05):.0%}"
        print(f"| {name} | {len(errors)} |", " | ".join(held), f"| {amounts} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=201, help="1 to 4 served to set the constants")
    parser.add_argument("--bodies", nargs="+", choices=BODIES, default=list(BODIES))
    parser.add_argument("--mua", type=float, default=1.0, help="the model's over the true mua")
    parser.add_argument("--cases", action="store_true", help="list each miss")
    options = parser.parse_args()
    logging.disable(logging.WARNING)

    results, costs, extra = [], [], 0
    for body in (BODIES[name] for name in options.bodies):
        mesh, optics = body.mesh(), replace(body.optics, mua=options.mua * body.optics.mua)
        with replace(body, optics=optics).model(mesh) as model:
            for kind, count in COUNTS.items():
                for seed in range(options.seed, options.seed + count):
                    phantom = separated(body.phantom(seed, kind))
                    labelled = with_tissues(mesh, phantom, seed)
                    found, cost = measure(body, model, labelled, phantom, seed)
                    new = list(trials(body.name, kind, found, Truth(labelled, phantom)))
                    results += new
                    costs.append(cost)
                    matched = [t for t in new if t.quantity == "amount" and t.error < np.inf]
                    extra += len(found["inclusions"]) - len(matched)
                    for trial in new if options.cases else ():
                        if not trial.holds:
                            print(seed, trial)

    groups: dict[str, Callable[[Trial], bool]] = {"all": lambda _: True}
    for name in (*COUNTS, *options.bodies):
        groups[name] = lambda trial, name=name: name in (trial.kind, trial.body)
    print_table(results, groups)
    missed = sum(t.quantity == "amount" and t.error == np.inf for t in results)
    print(f"{len(costs)} phantoms; {missed} inclusions were not found, and {extra} are not real")
    for quantity in ("volume", "peak"):
        factor = np.nanmedian([t.high / t.low for t in results if t.quantity == quantity])
        print(f"The {quantity}'s interval typically spans a factor of {factor:.1f}")
    reach = np.nanmedian([np.max(t.high - t.low) / 2 for t in results if t.quantity == "center"])
    print(f"The centre's is ±{reach:.2f} mm")
    print(f"The intervals add {np.median(costs):.0%} to the solve, and at most {max(costs):.0%}")


if __name__ == "__main__":
    main()
