"""Modulated light against closed forms, Toast++ and Monte Carlo, and the lifetimes of a lab.

    python benchmarks/modulated_light.py [--data FOLDER]

docs/lifetime.md gives the figures. The tests run small versions of the same functions.
"""

import argparse
import runpy
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

from mpi4py import MPI

import dolfinx
import numpy as np

from fdot_prior import ModulatedModel, Optics, Optodes, load_result, reconstruct_case
from fdot_prior.io.meshes.reader import read_mesh
from fdot_prior.io.toast import read_qm
from fdot_prior.mesh.domain import Domain
from fdot_prior.mesh.settings import MeshSettings
from fdot_prior.mesh.shapes import build_shape

steady = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("light_model.py"))))

# At the second frequency a Taylor series in omega would diverge.
FREQUENCIES, LIFETIME = (100.0, 1500.0), 0.8


def closed_form(dim, frequency):
    """Modulation adds i omega / c to mua, and leaves kappa as it is."""
    omega = 2e-3 * np.pi * frequency
    loss = 1j * omega * 1.4 / 299.792458
    both = (steady.EXCITATION, steady.EMISSION)
    excitation, ratio = steady.closed_form(
        dim, *(replace(o, mua=o.mua + loss, musp=o.musp - loss) for o in both)
    )
    return excitation, ratio / (1 + 1j * omega * LIFETIME)


def closed_form_errors(shape, size):
    """For each frequency, the rms relative errors of the complex excitation and ratio."""
    mesh = build_shape(MeshSettings(shape=shape, radius=steady.RADIUS, size=size))
    around = np.radians(np.arange(0, 360, 30)) + 0.1
    ring = Optodes(steady.RADIUS * np.column_stack([np.cos(around), np.sin(around)]), steady.WIDTH)
    pairs = [(source, (source + step) % 12) for source in range(12) for step in range(1, 7)]
    domain = Domain.distribute(MPI.COMM_SELF, mesh)
    with ModulatedModel(
        domain, steady.EXCITATION, ring, ring, FREQUENCIES, emission=steady.EMISSION, pairs=pairs
    ) as model:
        computed = zip(
            model.complex_excitation, model.ratios(np.ones(domain.size), LIFETIME), strict=True
        )
    return [
        steady.rms(np.abs(ours.reshape(12, -1) / exact - 1))
        for frequency, both in zip(FREQUENCIES, computed, strict=True)
        for ours, exact in zip(both, closed_form(mesh.dim, frequency), strict=True)
    ]


def convergence(shape, sizes):
    """(sizes, 4) errors as above, and the rates that fit them."""
    errors = np.array([closed_form_errors(shape, size) for size in sizes])
    return errors, np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def toast_difference(folder):
    """The rms of ours less Toast++'s: ln amplitude less a constant per optode, and the phase."""
    layout = read_qm(folder / "cyl_5ring.qm")
    with ModulatedModel(
        Domain.distribute(MPI.COMM_SELF, read_mesh(folder / "cyl2.msh")),
        Optics(0.01, 1.0, 1.4),
        layout.sources.replace(width=2.0),
        layout.detectors.replace(width=2.0),
        100.0,
        pairs=layout.links.pairs,
    ) as model:
        ours = model.complex_excitation[0]
    logarithm, angle = (
        np.array((folder / f"{name}_cplx_direct.fem").read_text().strip("[] \n").split(), float)
        for name in ("fmod", "farg")
    )
    gap = np.log(ours / np.exp(logarithm + 1j * angle))
    constants = np.hstack([np.eye(which.max() + 1)[which] for which in model.pairs.T])
    rest = gap.real - constants @ np.linalg.lstsq(constants, gap.real)[0]
    return steady.rms(rest), steady.rms(gap.imag)


def monte_carlo_difference(folder, divisions):
    """Radii, and at 100 and 500 MHz our amplitudes and lags over those of photon transport."""
    table = np.loadtxt(folder / "frequency_domain.csv", delimiter=",", skiprows=1).reshape(-1, 3, 5)
    radii, transport = table[:, 0, 0], (table[:, 1:, 3] * np.exp(1j * table[:, 1:, 4])).T
    mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_SELF, divisions, divisions, divisions // 2)
    x = mesh.geometry.x
    x[:, :2] = 70 * np.sinh(2.5 * (2 * x[:, :2] - 1)) / np.sinh(2.5)
    x[:, 2] = 50 * np.sinh(3 * x[:, 2]) / np.sinh(3)
    # By reciprocity a single detector serves, and the sources lie round it.
    spots = np.outer(radii, np.exp(1j * np.pi * (np.arange(2) + 0.25) / 2)).ravel()
    with ModulatedModel(
        mesh,
        Optics(0.01, 1.0, 1.4, "haskell"),
        Optodes([(spot.real, spot.imag, 0) for spot in spots], placement="beneath"),
        Optodes([[0, 0, 0]]),
        (100, 500),
    ) as model:
        ours = model.complex_excitation.reshape(2, len(radii), -1).mean(axis=2)
    return radii, np.abs(ours / transport), 1 + np.angle(ours / transport) / np.angle(transport)


def lab(case):
    runs = {"continuous": ["data.frequency="], "modulated": []}
    runs |= {f"musp {musp}": [f"optics.musp={musp}"] for musp in (0.7, 1.3)}
    print("\nRun, CPU s, true error, musp; each inclusion's amount over the truth, and lifetime")
    for name, overrides in [("warm-up", []), *runs.items()]:
        with tempfile.TemporaryDirectory() as out:
            start = time.process_time()
            reconstruct_case(case, out, overrides=overrides, figures=False)
            seconds, run = time.process_time() - start, load_result(out).summary
        line = f"{name:11}{seconds:5.1f}{run['true_error']:7.3f}{run['optics']['musp']:7.3f}"
        for ball in run["settings"]["phantom"]["spheres"]:
            found = min(
                run["inclusions"],
                key=lambda i: np.linalg.norm(np.subtract(i["center"], ball["center"])),
            )
            amount = 4 / 3 * np.pi * ball["radius"] ** 3 * ball["value"]
            line += f"{found['amount'] / amount:8.3f}{found.get('lifetime', np.nan):7.3f}"
        print(line)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="the folder with toast, monte_carlo and lab")
    data = parser.parse_args().data
    np.set_printoptions(precision=4, suppress=True)
    for shape, sizes in steady.SIZES.items():
        errors, rates = convergence(shape, sizes)
        print(
            f"{shape}, excitation and ratio at {FREQUENCIES} MHz:",
            "rates",
            rates,
            "errors",
            errors[-1],
        )
    if data:
        print(
            "Toast++: {:.4f} in ln amplitude, {:.5f} rad".format(*toast_difference(data / "toast"))
        )
        print("Over Monte Carlo: radii, amplitudes and lags at 100 and 500 MHz")
        print(*monte_carlo_difference(data / "monte_carlo", 48), sep="\n")
        lab(data / "lab/lifetime/case.toml")


if __name__ == "__main__":
    main()
