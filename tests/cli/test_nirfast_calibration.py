"""Calibrated amplitudes, made by NIRFAST's method in plain NumPy, with none of our own code."""

from itertools import combinations
from math import factorial
from pathlib import Path

import numpy as np
import pytest
from lab import circle, disc, reconstruct, write_rows
from mesh_files import block, lines

MUA, KAPPA, INDEX = 0.02, 0.33, 1.4
ROBIN = 2.7439  # Keijzer's A at this refractive index.


def summed(simplices, local, size):
    matrix = np.zeros((size, size))
    np.add.at(matrix, (simplices[:, :, None], simplices[:, None, :]), local)
    return matrix


def mass(points, simplices):
    edges, n = points[simplices[:, 1:]] - points[simplices[:, :1]], simplices.shape[1]
    sizes = np.sqrt(np.linalg.det(edges @ edges.mT)) / factorial(n - 1)
    return summed(simplices, sizes[:, None, None] * (1 + np.eye(n)) / (n * (n + 1)), len(points))


def amplitudes(points, cells, sources, fwhm, detectors, blob):
    """Excitation and fluorescence as (sources, detectors). The detectors are nodes."""
    dim = cells.shape[1] - 1
    affine = np.insert(points[cells, :dim], 0, 1.0, axis=2)
    gradients, sizes = np.linalg.inv(affine)[:, 1:], abs(np.linalg.det(affine)) / factorial(dim)
    stiffness = summed(cells, sizes[:, None, None] * gradients.mT @ gradients, len(points))
    sides = np.sort(cells[:, list(combinations(range(dim + 1), dim))].reshape(-1, dim))
    sides, counts = np.unique(sides, axis=0, return_counts=True)
    system = KAPPA * stiffness + MUA * mass(points, cells)
    system += mass(points, sides[counts == 1]) / (2 * ROBIN)

    loads = np.zeros((len(points), len(sources)))
    for load, source, radius in zip(loads.T, sources, fwhm, strict=True):
        distances = np.linalg.norm(points - source, axis=1)
        if radius:
            near = cells[(distances[cells] <= radius).all(axis=1)]
            load += mass(points, near) @ np.exp(-(distances**2) / 2) / np.sqrt(2 * np.pi)
        else:
            weights = np.linalg.solve(affine.mT, np.insert(source[:dim], 0, 1))
            cell = weights.min(axis=1).argmax()
            load[cells[cell]] = weights[cell]
    excited = np.linalg.solve(system, loads * np.exp(0.15j)).real
    emitted = np.linalg.solve(system, mass(points, cells) @ (blob[:, None] * excited))
    return excited[detectors].T, emitted[detectors].T


@pytest.mark.parametrize("dim", [2, 3])
def test_calibrated_amplitudes_give_back_the_ratios(tmp_path, monkeypatch, dim):
    monkeypatch.chdir(tmp_path)
    if dim == 2:
        points, cells = disc()
        sources, detectors = circle(14, 8, 0.3), len(points) - 1 - 9 * np.arange(8)
    else:
        points, cells = block(7)
        points = 1.3 * points - [4.55, 4.55, 0]
        sources = circle(3, 8) + np.array([0, 0, 1.0])
        detectors = np.flatnonzero(points[:, 2] == points[:, 2].max())[3::8]
    fwhm = np.array([0, 2.2, 3, 6] * 2)
    blob = 0.01 * (np.linalg.norm(points - [2, 1, 4.5 * (dim - 2)], axis=1) < 3)
    excitation, fluorescence = amplitudes(points, cells, sources, fwhm, detectors, blob)

    names = " ".join("xyz"[:dim])
    optics = np.tile([MUA, KAPPA, INDEX, MUA, KAPPA, 0, 0.1, 0], (len(points), 1))
    for suffix, text in {
        "node": lines(points, "0 {row}"),
        "elem": lines(cells + 1),
        "param": "fluor\n" + lines(optics),
        "source": f"fixed\n{names} fwhm\n" + lines(np.column_stack([sources[:, :dim], fwhm])),
        "meas": f"fixed\n{names}\n" + lines(points[detectors, :dim]),
    }.items():
        Path(f"set.{suffix}").write_text(text)
    links = np.column_stack([*(np.indices((8, 8)).reshape(2, -1) + 1), np.ones(64)])
    calibrated = np.column_stack([links, fluorescence.ravel()])
    write_rows("calibrated.paa", calibrated, "source,det,active,flamplitude")

    reconstruct(
        "data.file=calibrated.paa", "data.noise=0.05", "solver.method=paper", case="set.node"
    )
    ratios = np.genfromtxt("out/fit.csv", delimiter=",", names=True)["measured"]
    # The smallest part of the calibration, cos(0.15), is 1.1 %.
    np.testing.assert_allclose(ratios, (fluorescence / excitation).ravel(), rtol=2e-4)
