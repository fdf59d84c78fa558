"""Undoing NIRFAST's calibration, which multiplies each ratio by its own model's excitation."""

import math
from dataclasses import replace

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx and PETSc)

import numpy as np
import ufl
from dolfinx import fem
from scipy.sparse import csr_array, vstack

from fdot_prior.arrays import Floats, Ints
from fdot_prior.findings import report
from fdot_prior.instrument.readings import Readings
from fdot_prior.light.coupling import couple
from fdot_prior.light.detection import Detection
from fdot_prior.light.optics import Optics
from fdot_prior.light.optodes import Optodes
from fdot_prior.light.solver import LightSolver, Method
from fdot_prior.light.tissue import Tissue
from fdot_prior.mesh.domain import Domain

# NIRFAST turns every source by 0.15 radians, and keeps the real part of continuous light.
SOURCE_STRENGTH = math.cos(0.15)


def as_ratios(readings: Readings, excitation: Floats) -> Readings:
    """Calibrated amplitudes as plain ratios. `excitation` is from `nirfast_excitation`."""
    theirs = np.where(excitation > 0, excitation, np.nan)
    sigma = None if readings.sigma is None else readings.sigma / theirs
    return replace(readings, emission=readings.emission / theirs, sigma=sigma, calibrated=False)


def nirfast_excitation(
    domain: Domain,
    optics: Optics,
    sources: Optodes,
    fwhm: Floats | None,
    detectors: Optodes,
    pairs: Ints,
    method: Method,
) -> Floats:
    """The excitation amplitude that NIRFAST computes for each pair. Collective.

    `optics` are those that NIRFAST had, not fitted ones. `fwhm` is None without a .source file.
    """
    if fwhm is None:
        report(
            "calibration-unknown",
            "doubtful",
            "The yield's scale depends on the sources with which NIRFAST calibrated the data, "
            "and these are taken as points one scattering length deep. Give its .source file as "
            "optodes.file, or use the raw excitation and fluorescence amplitudes",
        )
        fwhm = np.zeros(len(sources))
    if sources.placement == "surface":
        sources = Optodes(
            sources.positions, ids=sources.ids, placement="beneath", origin=sources.origin
        )
    tissue = Tissue(domain, optics)
    points = couple(tissue, sources.replace(width=0))
    loads = [
        _gaussian_load(domain, position, radius) if radius else points.interior[[row]]
        for row, (position, radius) in enumerate(zip(points.optodes.positions, fwhm, strict=True))
    ]
    with LightSolver(tissue, method) as light:
        fields = light.solve(vstack(loads, format="csr"))

    # A detector reads the fluence at a point of the surface.
    read = couple(tissue, detectors.replace(width=0)).points.tocoo()
    entries = read.data, (read.row, domain.surface.dofs[read.col])
    fluence = csr_array(entries, shape=(len(detectors), domain.global_size))[:, domain.owned]
    return SOURCE_STRENGTH * Detection(domain, fluence, pairs, len(sources)).read(fields)


def _gaussian_load(domain: Domain, centre: Floats, fwhm: float) -> csr_array:
    """A normal density of 1 mm along the radius, in the cells that lie wholly within `fwhm`.

    Its integral is not 1: it depends on `fwhm`, on the mesh, and on the depth of the source.
    """
    density = domain.function(np.linalg.norm(domain.points - centre, axis=1))
    distances = density.x.array.copy()
    density.x.array[:] = np.exp(-(distances**2) / 2) / math.sqrt(2 * math.pi)
    within = fem.Function(domain.cell_space)
    is_within = (distances[domain.space.dofmap.list] <= fwhm).all(axis=1)
    within.x.array[domain.cell_space.dofmap.list[:, 0]] = is_within
    return csr_array(domain.assemble_vector(within * density * domain.test * ufl.dx)[None])
