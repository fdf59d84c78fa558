"""A small lab's files, and the command line run on them within this process."""

import json
import logging
import shlex
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from io import StringIO
from pathlib import Path

import meshio
import numpy as np
from scipy.spatial import Delaunay

from fdot_prior.cli.main import main

RADIUS, OPTODES = 15.0, 16
LESION, LESION_RADIUS = np.array([6.0, 3.0]), 4.0

CASE = """\
[mesh]
file = "disc.msh"

[optics]
mua = 0.02
musp = 1.0
refractive_index = 1.4

[optodes]
sources = "sources.csv"
detectors = "detectors.csv"

[data]
file = "data.csv"
noise = 0.01

[[phantom.spheres]]
center = [6.0, 3.0]
radius = 4.0
value = 0.05
"""


@dataclass
class Outcome:
    status: int
    out: str
    err: str


def run(command):
    """As a shell would, but leaving logging as it was for the other tests."""
    logger, out, err = logging.getLogger("fdot_prior"), StringIO(), StringIO()
    before = logger.handlers[:], logger.propagate, logger.level
    try:
        with redirect_stdout(out), redirect_stderr(err):
            status = main(shlex.split(command))
    finally:
        logger.handlers[:], logger.propagate, level = before
        logger.setLevel(level)
    return Outcome(status, out.getvalue(), err.getvalue())


def succeed(command):
    outcome = run(command)
    assert outcome.status == 0, outcome.err
    return outcome.out


def sets(*overrides):
    return " ".join(f"--set {shlex.quote(override)}" for override in overrides)


def summary(folder="out"):
    return json.loads(Path(folder, "summary.json").read_text())


def image(folder="out"):
    return meshio.read(Path(folder, "yield.vtu")).point_data["yield"]


def reconstruct(*overrides, case="case.toml"):
    """The summary of a run into the folder `out`."""
    succeed(f"reconstruct {shlex.quote(str(case))} --out out --no-figures {sets(*overrides)}")
    return summary()


def simulate(*overrides, case="case.toml", out="made"):
    """Rows of source, detector, excitation and emission."""
    succeed(f"simulate {shlex.quote(str(case))} --out {out} {sets(*overrides)}")
    return read_rows(Path(out, "data.csv"))


def read_rows(file="data.csv"):
    return np.loadtxt(file, delimiter=",", skiprows=1, ndmin=2)


def write_rows(file, rows, header="source,detector,excitation,emission"):
    np.savetxt(file, rows, fmt="%.17g", delimiter=",", header=header, comments="")


def contents(folder):
    return {file.name: file.read_bytes() for file in Path(folder).iterdir()}


def circle(radius, count, offset=0.0):
    angles = 2 * np.pi * (np.arange(count) + offset) / count
    return radius * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])


def disc(rings=12):
    """Points and triangles."""
    circles = [circle(RADIUS * k / rings, max(6 * k, 1), 0.37 * k) for k in range(rings + 1)]
    points = np.vstack(circles)
    return points, Delaunay(points[:, :2]).simplices


def write_gmsh(file, points, cells, scale=1.0):
    """Format 2.2, with label 2 in the lesion and 1 around it."""
    distances = np.linalg.norm(points[cells[:, :3], :2].mean(axis=1) - LESION, axis=1)
    labels = 1 + (distances < LESION_RADIUS)
    kind = {3: 2, 6: 9}[cells.shape[1]]
    nodes = [" ".join(map(str, [n, *point])) for n, point in enumerate(scale * points, 1)]
    elements = [
        " ".join(map(str, [n, kind, 2, label, label, *cell + 1]))
        for n, (label, cell) in enumerate(zip(labels, cells, strict=True), 1)
    ]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(nodes), *nodes, "$EndNodes"]
    lines += ["$Elements", len(elements), *elements, "$EndElements"]
    Path(file).write_text("".join(f"{line}\n" for line in lines))


def write_optodes(scale=1.0, z=0.0):
    for name, offset in (("sources.csv", 0.0), ("detectors.csv", 0.5)):
        positions = scale * (circle(RADIUS, OPTODES, offset) + np.array([0, 0, z]))
        write_rows(name, np.column_stack([np.arange(OPTODES) + 1, positions]), "id,x,y,z")
