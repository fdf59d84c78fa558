"""Image quality on phantoms whose data comes from a finer mesh. Prints the tables of the manual.

python benchmarks/quality.py methods
python benchmarks/quality.py random
"""

import argparse
from functools import cache

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from phantoms import NAMED, Phantom, random_phantom

from fdot_prior import ForwardModel, Optics, PriorSettings, SolverSettings, mlsqr, reconstruct
from fdot_prior.arrays import Floats
from fdot_prior.mesh.domain import Domain
from fdot_prior.mesh.settings import MeshSettings
from fdot_prior.mesh.shapes import build_shape
from fdot_prior.workflow.examples import ring_optodes

IMAGE_SIZE, DATA_SIZE = 1.4, 0.8
RANDOM_PHANTOMS = 10
METHODS = ("Default", "Paper", "Plain LSQR", "Tikhonov")


class Cylinder:
    def __init__(self, size: float) -> None:
        self.size = size
        self.mesh = build_shape(MeshSettings(shape="cylinder", radius=25.0, height=50.0, size=size))
        self.domain = Domain.distribute(MPI.COMM_SELF, self.mesh)
        self.model = cache(self._model)

    def _model(self, layered: bool) -> ForwardModel:
        def with_core(outside: float, inside: float) -> fem.Function | float:
            radius = np.hypot(*self.domain.points[:, :2].T)
            core = 1 / (1 + np.exp(2 * (radius - 12)))
            return self.domain.function(outside + (inside - outside) * core) if layered else outside

        optics = Optics(mua=with_core(0.05, 0.035), musp=with_core(1.0, 1.2))
        return ForwardModel(self.domain, optics, *ring_optodes(), precision="auto")

    def data(self, phantom: Phantom, seed: int) -> Floats:
        """Each node gets the phantom's mean around it, so that the mesh leaves no imprint."""
        offsets = np.random.default_rng(0).normal(0, self.size / 4, (16, 3))
        h = np.mean([phantom.yield_at(self.domain.points + o) for o in [*offsets, *-offsets]], 0)
        return self.model(phantom.layered).simulate(h, phantom.noise, seed)

    def error(self, f: Floats, truth: Floats) -> float:
        difference, whole = (self.domain.gather(x) for x in (f - truth, truth))
        return self.mesh.l2_norm(difference) / self.mesh.l2_norm(whole)

    def scores(self, f: Floats, truth: Floats) -> tuple[float, float, float]:
        """Error; shift in mm of the centroid of what exceeds a quarter of the peak; integral."""
        volumes, points = self.domain.node_volumes, self.domain.points
        found, true = (
            np.average(points, axis=0, weights=volumes * x * (x > x.max() / 4)) for x in (f, truth)
        )
        return self.error(f, truth), np.linalg.norm(found - true), volumes @ f / (volumes @ truth)


def images(body: Cylinder, phantom: Phantom, g: Floats, truth: Floats) -> list[Floats]:
    """The default is not told the noise level; the others are, and Tikhonov is told the truth."""
    model = body.model(phantom.layered and phantom.known)
    paper = {"prior": PriorSettings(threshold=1e-6), "solver": SolverSettings(method="paper")}
    plain = SolverSettings(priorconditioner="none", max_inner=200)
    volumes = body.domain.node_volumes
    basis = mlsqr(model, g, lambda p: p / volumes, max_iter=200, reorthogonalize=True).basis
    taus = np.linalg.norm(basis.bidiagonal, 2) ** 2 * np.logspace(-8, -1, 29)
    return [
        reconstruct(model, g).x,
        reconstruct(model, g, phantom.noise, **paper).x,
        reconstruct(model, g, phantom.noise, solver=plain).x,
        min(map(basis.solution, taus), key=lambda f: body.error(f, truth)),
    ]


def spoiled(g: Floats, seed: int) -> Floats:
    """One channel in a hundred is ten times too high or too low."""
    rng, g = np.random.default_rng(seed), g.copy()
    channels = rng.choice(len(g), len(g) // 100, replace=False)
    g[channels] *= rng.choice([0.1, 10], len(channels))
    return g


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def simulated(phantoms: list[Phantom], first_seed: int) -> tuple[Cylinder, list[Floats]]:
    """The body for the images, and each phantom's data."""
    fine, body = Cylinder(DATA_SIZE), Cylinder(IMAGE_SIZE)
    print(f"Data from {len(fine.mesh.points):,} nodes, images on {len(body.mesh.points):,}.\n")
    return body, [fine.data(phantom, seed) for seed, phantom in enumerate(phantoms, first_seed)]


def methods() -> None:
    body, data = simulated(NAMED, first_seed=0)
    typical = []
    row("Phantom", "Noise", *METHODS)
    row(*["---"] * (2 + len(METHODS)))
    for phantom, g in zip(NAMED, data, strict=True):
        truth = phantom.yield_at(body.domain.points)
        scores = [body.scores(f, truth) for f in images(body, phantom, g, truth)]
        cells = [f"{error:.3f} / {shift:.2f} / {total:.2f}" for error, shift, total in scores]
        row(phantom.name + " *" * phantom.typical, f"{100 * phantom.noise:g} %", *cells)
        typical += [scores[0][0]] * phantom.typical
    print(f"\nMean error of the default on those marked *: {np.mean(typical):.3f}")


def random() -> None:
    phantoms = [random_phantom(seed) for seed in range(1, RANDOM_PHANTOMS + 1)]
    body, data = simulated(phantoms, first_seed=len(NAMED))
    errors = []
    row("Phantom", "Noise", "Estimated", "Error", "With bad channels", "Listed, of 64", "Falsely")
    row(*["---"] * 7)
    for seed, (phantom, g) in enumerate(zip(phantoms, data, strict=True)):
        truth, wrong = phantom.yield_at(body.domain.points), spoiled(g, seed)
        clean, bad = (reconstruct(body.model(False), x) for x in (g, wrong))
        errors.append([body.error(image.x, truth) for image in (clean, bad)])
        levels = f"{100 * phantom.noise:g} %", f"{100 * clean.misfit:.2f} %"
        listed = bad.outlier[wrong != g].sum(), bad.outlier[wrong == g].sum() + clean.outlier.sum()
        row(phantom.name, *levels, *(f"{e:.3f}" for e in errors[-1]), *listed)
    row("mean", "", "", *(f"{e:.3f}" for e in np.mean(errors, axis=0)), "", "")


if __name__ == "__main__":
    parts = {"methods": methods, "random": random}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()
