"""The bodies of the benchmarks, each with its optodes, and readings from another, finer mesh."""

import hashlib
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from mpi4py import MPI

import numpy as np
from phantoms import Phantom, Region, random_phantom

from fdot_prior import ForwardModel, Optics, Optodes
from fdot_prior.arrays import Floats
from fdot_prior.mesh.domain import Domain
from fdot_prior.mesh.mesh import Mesh
from fdot_prior.mesh.shapes import mesh_solid
from fdot_prior.workflow.examples import ring_optodes

# The readings come from a mesh with edges this much shorter.
FINER = 0.57
# Set this variable to a folder, and meshes and noise-free readings are kept there between runs.
CACHE = os.environ.get("FDOT_PRIOR_BENCHMARK_CACHE")


@dataclass(frozen=True, eq=False)
class Body:
    """`add` builds it with `gmsh.model.occ`; `size` is its usual mesh size in mm."""

    name: str
    add: Callable
    size: float
    optics: Optics
    optodes: tuple[Optodes, Optodes]
    region: Region

    def mesh(self, size: float | None = None) -> Mesh:
        def build() -> dict[str, np.ndarray]:
            mesh = mesh_solid(self.add, size or self.size, self.region.dim)
            return {"points": mesh.points, "cells": mesh.cells}

        return Mesh(**_kept(f"{self.name} {size or self.size:.4g}", build))

    def model(self, mesh: Mesh) -> ForwardModel:
        domain = Domain.distribute(MPI.COMM_SELF, mesh)
        return ForwardModel(domain, self.optics, *self.optodes, precision="auto")

    def phantom(self, seed: int, kind: str = "sharp") -> Phantom:
        return random_phantom(self.region, seed, kind)

    def light(self, phantom: Phantom, size: float | None = None) -> tuple[Floats, Floats]:
        """The noise-free ratio and excitation of each pair, by default from the finer mesh."""
        size = size or FINER * self.size

        def simulate() -> dict[str, np.ndarray]:
            model = _fine_model(self, size)
            # Each node gets the phantom's mean around it, so that the mesh leaves no imprint.
            offsets = np.random.default_rng(0).normal(0, size / 4, (16, 3))
            offsets[:, self.region.dim :] = 0
            h = np.mean([phantom(model.points + o) for o in [*offsets, *-offsets]], axis=0)
            return {"ratio": model.matvec(h), "excitation": model.excitation}

        key = hashlib.sha256(repr((phantom.blobs, phantom.background)).encode()).hexdigest()[:12]
        light = _kept(f"{self.name} {size:.4g} {key}", simulate)
        return light["ratio"], light["excitation"]


def noisy(
    ratio: Floats, excitation: Floats, noise: float, dark: float = 0.0, seed: int = 0
) -> tuple[Floats, Floats]:
    """The measured ratios, and their standard deviations.

    The emission has relative `noise`, and dark noise of `dark` times its brightest reading.
    """
    sigma = np.hypot(noise * ratio, dark * (ratio * excitation).max() / excitation)
    return ratio + sigma * np.random.default_rng(seed).standard_normal(len(ratio)), sigma


@cache
def _fine_model(body: Body, size: float) -> ForwardModel:
    _fine_model.cache_clear()  # One at a time is enough, and they are large.
    return body.model(body.mesh(size))


def _kept(name: str, compute: Callable[[], dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    if CACHE is None:
        return compute()
    file = Path(CACHE, f"{name}.npz")
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        np.savez(unfinished := file.with_suffix(f".{os.getpid()}.npz"), **compute())
        unfinished.rename(file)
    return dict(np.load(file))


def _grid(xs: Sequence[float], ys: Sequence[float], z: float) -> Optodes:
    return Optodes([(x, y, z) for x in xs for y in ys], 1.0)


def _add_mouse(occ) -> None:
    """A trunk along z, wider than it is high, and a head."""
    trunk, head = occ.addSphere(0, 0, 0, 1), occ.addSphere(0, 1, 29, 8)
    occ.dilate([(3, trunk)], 0, 0, 0, 14, 11, 30)
    occ.fuse([(3, trunk)], [(3, head)])


def _mouse_rings(offset: float) -> Optodes:
    angles = 2 * np.pi * (np.arange(12) + offset) / 12
    girths = {z: np.sqrt(1 - (z / 30) ** 2) for z in (-14, -7, 0, 7, 14)}
    rings = [(14 * s * np.cos(a), 11 * s * np.sin(a), z) for z, s in girths.items() for a in angles]
    return Optodes(rings, 1.0)


_X, _Y = np.linspace(-15, 15, 7), np.linspace(-12.5, 12.5, 6)

BODIES = {
    body.name: body
    for body in [
        Body(
            "cylinder",
            lambda occ: occ.addCylinder(0, 0, -25, 0, 0, 50, 25),
            1.4,
            Optics(0.05, 1.0),
            ring_optodes(),
            Region((20, 20, 15), (4, 7), lambda c, r: np.hypot(*c[:2]) + r < 24),
        ),
        Body(
            "slab",
            lambda occ: occ.addBox(-23, -20, -8, 46, 40, 16),
            1.25,
            Optics(0.02, 1.0),
            (_grid(_X, _Y, -8), _grid(_X, _Y, 8)),
            Region((11, 9, 3), (3, 5), lambda c, r: abs(c[2]) + r < 7),
        ),
        Body(
            "half-space",
            lambda occ: occ.addBox(-26, -24, -12, 52, 48, 24),
            1.5,
            Optics(0.015, 1.0),
            (_grid(_X, _Y, 12), _grid(_X[1:] - 2.5, np.linspace(-15, 15, 7), 12)),
            Region((10, 9, 8), (3, 5), lambda c, r: c[2] > 2 and c[2] + r < 10.5),
        ),
        Body(
            "mouse",
            _add_mouse,
            1.1,
            Optics(0.03, 1.0),
            (_mouse_rings(0.0), _mouse_rings(0.5)),
            Region((9, 6, 12), (2.5, 4.5), lambda c, r: np.hypot(*(c[:2] / (12 - r, 9.5 - r))) < 1),
        ),
        Body(
            "disc",
            lambda occ: occ.addDisk(0, 0, 0, 25, 25),
            0.8,
            Optics(0.02, 1.0),
            ring_optodes(heights=(0.0,), per_ring=32, width=1.5),
            Region((20, 20), (4, 7), lambda c, r: np.hypot(*c[:2]) + r < 24),
        ),
    ]
}
