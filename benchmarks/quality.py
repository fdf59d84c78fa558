"""The true error of images whose readings come from another mesh. Prints the manual's tables.

python benchmarks/quality.py bodies [BODY ...] [--tuning] [--paper]
python benchmarks/quality.py meshes disc|mouse [--priorconditioner NAME ...]
python benchmarks/quality.py coarse [BODY ...]
python benchmarks/quality.py noise [BODY ...]
python benchmarks/quality.py anatomy [BODY ...]
python benchmarks/quality.py constants
"""

import argparse
import logging
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from unittest.mock import patch

import numpy as np
from bodies import BODIES, Body, noisy
from phantoms import Phantom

from fdot_prior import ForwardModel, PriorSettings, SolverSettings, reconstruct
from fdot_prior.arrays import Floats
from fdot_prior.inverse import default_method, descent, edges, price, problem, yield_prior
from fdot_prior.inverse.reconstruction import Reconstruction
from fdot_prior.mesh.domain import Domain
from fdot_prior.mesh.mesh import Mesh
from fdot_prior.prior.anatomy import BORDER_WEIGHT, label_weights
from fdot_prior.prior.priorconditioners import available

# The defaults were chosen on seeds below this one. The others only check them.
HELD_OUT = 101
# The dark noise of the emission, as a share of its brightest reading.
DARK = 1e-4
# Each body's mesh sizes, and that of the mesh which its readings come from.
SERIES = {"disc": ((1.6, 0.8, 0.4, 0.2), 0.17), "mouse": ((2.2, 1.1, 0.55), None)}
# Each constant, and a value that takes its effect away or changes it much.
CONSTANTS = [
    (yield_prior, "WIDTH", 1.0),
    (yield_prior, "FAINT", 100.0),
    (yield_prior, "SURFACE", 0.0),
    (price, "OF_NOISE", 3.0),
    (price, "OF_MODEL_ERROR", 0.0),
    (price, "MESH_ERROR", 0.0),
    (descent, "MOMENTUM", 0.0),
    (descent, "ROUNDS", 1),
    (default_method, "SOFTENING", 1e-3),
    (default_method, "CONVERGED", 1.0),
    (edges, "STEEPNESS", 1),
    (edges, "MIDDLE", 0.5),
    (edges, "MOST_LEVELS", 1),
    (problem, "QUADRATIC", 1.0),
]


def row(*cells: object) -> None:
    shown = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("| " + " | ".join(shown) + " |", flush=True)


def true_error(phantom: Phantom, domain: Domain, image: Reconstruction) -> float:
    if image.refined:
        return phantom.true_error(image.refined.mesh.whole.mesh, image.refined.gather())
    return phantom.true_error(Mesh(domain.points, domain.cell_dofs), image.x)


def measured(body: Body, phantom: Phantom, dark: float = 0.0, size: float | None = None) -> Floats:
    size = size or SERIES.get(body.name, (None, None))[1]
    return noisy(*body.light(phantom, size), phantom.noise, dark, seed=1)[0]


def trials(body: Body, first: int) -> Iterator[tuple[str, Phantom, float]]:
    """The kind, the phantom and the dark noise of each."""
    for seed in range(first, first + (4 if body.name in ("cylinder", "disc") else 2)):
        yield "sharp", body.phantom(seed), 0.0
    yield "dark noise", body.phantom(first + 4), DARK
    for kind in ("background", "elongated", "smooth"):
        yield kind, body.phantom(first, kind), 0.0


def bodies(options: argparse.Namespace) -> None:
    """Only the paper's method is told the noise. It is slow, so `--paper` asks for it."""
    methods = {
        "Default": {},
        "tikhonov": {"prior": PriorSettings(penalty="tikhonov")},
        "Paper": {"solver": SolverSettings(method="paper")},
    }
    if not options.paper:
        del methods["Paper"]
    row("Body", "Phantom", "Noise, %", *methods)
    every = []
    for body in map(BODIES.get, options.names or BODIES):
        model = body.model(body.mesh())
        for kind, phantom, dark in trials(body, 1 if options.tuning else HELD_OUT):
            light = body.light(phantom, SERIES.get(body.name, (None, None))[1])
            g, sigma = noisy(*light, phantom.noise, dark, seed=1)
            errors = []
            for name, settings in methods.items():
                told = {"sigma": sigma} if dark else {"noise": phantom.noise}
                told = told if name == "Paper" else {"excitation": light[1]}
                image = reconstruct(model, g, **told, **settings)
                errors.append(true_error(phantom, model.domain, image))
            row(body.name, kind, round(100 * phantom.noise), *errors)
            every.append(errors)
    row("All", "mean", "", *np.mean(every, axis=0))


def meshes(options: argparse.Namespace) -> None:
    """Each cell: true error / outer steps / inner iterations."""
    body = BODIES[options.names[0]]
    phantom, names = body.phantom(HELD_OUT), options.priorconditioner or available()[:-1]
    g = measured(body, phantom)
    row("Size", "Nodes", *names)
    for size in SERIES[body.name][0]:
        with body.model(body.mesh(size)) as model:
            cells = []
            for name in names:
                image = reconstruct(model, g, solver=SolverSettings(priorconditioner=name))
                cells.append(_summary(phantom, model.domain, image))
            row(size, f"{model.shape[1]:,}", *cells)


def coarse(options: argparse.Namespace) -> None:
    """Each cell: the mean true error of two phantoms, and that with a fine mesh's tau."""
    kinds = "sharp", "background"
    row("Body", "Size", *kinds)
    for body in map(BODIES.get, options.names or BODIES):
        for size in (1.5 * body.size, 2 * body.size):
            with body.model(body.mesh(size)) as model:
                cells = []
                for kind in kinds:
                    phantoms = [body.phantom(seed, kind) for seed in (HELD_OUT, HELD_OUT + 1)]
                    usual = _mean_error(body, model, phantoms)
                    with patch.object(price, "FINE_ENOUGH", np.inf):
                        cells.append(f"{usual:.2f} ({_mean_error(body, model, phantoms):.2f})")
                row(body.name, size, *cells)


def noise(options: argparse.Namespace) -> None:
    """Two phantoms on a background with 10 % noise, and the same without tau's floor for that."""
    for body in map(BODIES.get, options.names or BODIES):
        phantoms = [replace(body.phantom(HELD_OUT + k, "background"), noise=0.1) for k in (0, 1)]
        with body.model(body.mesh()) as model:
            usual = _mean_error(body, model, phantoms)
            with patch.object(problem, "ABOVE_NOISE", 0.0):
                row(body.name, f"{usual:.2f} ({_mean_error(body, model, phantoms):.2f})")


def _mean_error(body: Body, model: ForwardModel, phantoms: list[Phantom]) -> float:
    errors = [true_error(p, model.domain, reconstruct(model, measured(body, p))) for p in phantoms]
    return float(np.mean(errors))


def anatomy(options: argparse.Namespace) -> None:
    """Each cell: the mean true error of four phantoms, and that with borders at a twentieth."""
    row("Body", "No anatomy", "Labelled inclusions", "A border cuts one")
    for body in map(BODIES.get, options.names or BODIES):
        mesh, kinds = body.mesh(), ("sharp", "background")
        centres = mesh.points[mesh.cells].mean(axis=1)
        phantoms = [body.phantom(seed, kind) for seed in (HELD_OUT, HELD_OUT + 1) for kind in kinds]
        with body.model(mesh) as model:
            errors = []
            for phantom in phantoms:
                g, blob = measured(body, phantom), phantom.blobs[0]
                right = phantom(centres) > 1.01 * phantom.background
                cutting = centres[:, 0] > blob.center[0] - blob.radii[0] / 3
                for labels, low in product((right, cutting), (BORDER_WEIGHT, 0.05)):
                    weights = label_weights(replace(mesh, cell_labels=labels.astype(int)), low)
                    image = reconstruct(model, g, edge_weight=model.domain.scatter_cells(weights))
                    errors.append(true_error(phantom, model.domain, image))
            means = np.reshape(errors, (-1, 2, 2)).mean(axis=0)
            cells = (f"{usual:.2f} ({cheap:.2f})" for usual, cheap in means)
            row(body.name, _mean_error(body, model, phantoms), *cells)


def _summary(phantom: Phantom, domain: Domain, image: Reconstruction) -> str:
    iterations = sum(step.iterations for step in image.history)
    return f"{true_error(phantom, domain, image):.2f} / {len(image.history)} / {iterations}"


def constants(_: argparse.Namespace) -> None:
    """Each cell: mean true error / mean inner iterations."""
    sets = {
        "disc": [(1, "sharp"), (2, "sharp"), (4, "sharp"), (1, "background")],
        "half-space": [(1, "sharp")],
    }
    models = {name: BODIES[name].model(BODIES[name].mesh()) for name in sets}

    def score(name: str, kinds: list[tuple[int, str]], penalty: str = "tv") -> str:
        body, model, results = BODIES[name], models[name], []
        for phantom in (body.phantom(*kind) for kind in kinds):
            image = reconstruct(
                model, measured(body, phantom), prior=PriorSettings(penalty=penalty)
            )
            results.append((true_error(phantom, model.domain, image), sum(image.inner_iterations)))
        return "{:.2f} / {:.0f}".format(*np.mean(results, axis=0))

    smooth = "half-space", [(1, "smooth")], "tikhonov"
    row("Constant", "Is", "Set to", *sets)
    row("As they are", "", "", *(score(*item) for item in sets.items()), score(*smooth))
    for module, name, other in CONSTANTS:
        usual = getattr(module, name)
        with patch.object(module, name, other):
            scores = [score(*smooth)] if name == "QUADRATIC" else [score(*i) for i in sets.items()]
        row(name, str(usual), str(other), *scores)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    parts = {part.__name__: part for part in (bodies, meshes, coarse, noise, anatomy, constants)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("names", nargs="*", help=f"bodies: {', '.join(BODIES)}")
    parser.add_argument("--tuning", action="store_true", help="the seeds that shaped the defaults")
    parser.add_argument("--paper", action="store_true", help="also run the paper's method")
    parser.add_argument("--priorconditioner", nargs="+")
    arguments = parser.parse_intermixed_args()
    parts[arguments.part](arguments)
