"""The instrument that a case's files describe: optodes in mm, and with their profiles."""

import logging
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from fdot_prior.arrays import Floats
from fdot_prior.case.sections import Case
from fdot_prior.errors import InputError, Missing, bad_input
from fdot_prior.findings import report
from fdot_prior.instrument.camera.cameras import Cameras, shared_settings
from fdot_prior.instrument.camera.shots import beam_sources, plan_shots
from fdot_prior.instrument.fibres import Fibres
from fdot_prior.instrument.geometry_settings import RegistrationSummary
from fdot_prior.instrument.interface import Instrument
from fdot_prior.instrument.links import Links, OptodeLayout
from fdot_prior.instrument.settings import InstrumentSettings
from fdot_prior.io.meshes.air import check_optodes_for_air
from fdot_prior.io.nirfast import is_nirfast, read_nirfast_optodes
from fdot_prior.io.placement import Registration, Stated, case_registration
from fdot_prior.io.readings.snirf_probe import read_snirf_optodes
from fdot_prior.io.tables.optode_table import by_id, read_points
from fdot_prior.io.toast import read_qm
from fdot_prior.light.optodes import NO_SOURCE, Optodes
from fdot_prior.mesh.mesh import MILLIMETRES_PER, Mesh
from fdot_prior.mesh.space import Space, first_with_axes, mapped
from fdot_prior.mesh.surface import Surface

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Layout:
    """`detectors` is None for cameras that the case file describes.

    `fwhm` is that column of the sources, if they are those of a NIRFAST set. `stated` has
    the sources and detectors in the instrument's own frame, if `[geometry]` has moved them.
    """

    sources: Optodes
    detectors: Optodes | None
    links: Links | None
    fwhm: Floats | None = None
    registration: RegistrationSummary = field(default_factory=RegistrationSummary)
    stated: tuple[Optodes, Optodes | None] | None = None


def case_instrument(case: Case, layout: Layout, surface: Surface) -> Instrument:
    if case.camera is None:
        assert layout.detectors is not None
        return Fibres(layout.sources, layout.detectors, case.instrument, layout.links)
    if surface.facets.shape[1] != 3:
        raise InputError("[camera] needs a 3D mesh, and this one is 2D")
    pairs = None if layout.links is None else layout.links.pairs[layout.links.active]
    shots = plan_shots(case.camera, *layout.stated or (layout.sources, layout.detectors), pairs)
    if "transform" in layout.registration:
        motion = np.array(layout.registration["transform"])
        shots = [replace(shot, camera=shot.camera.moved(motion)) for shot in shots]
    camera, settings = shared_settings(case.camera, case.instrument)
    return Cameras(layout.sources, shots, camera, surface, settings)


def for_band(instrument: Instrument, case: Case) -> Instrument:
    """With the settings of one band's case. Cameras keep the views that they have traced."""
    own = copy(instrument)
    own.settings = band_settings(case)
    if isinstance(own, Cameras) and case.camera:
        own.camera = shared_settings(case.camera, case.instrument)[0]
    return own


def band_settings(case: Case) -> InstrumentSettings:
    return shared_settings(case.camera, case.instrument)[1] if case.camera else case.instrument


def case_layout(case: Case, mesh: Mesh, read: Callable[[Path], Stated] = read_points) -> Layout:
    keys = case.optodes
    if keys.profile == "gaussian" and keys.width is None:
        raise Missing("optodes.width, the Gaussian's standard deviation in mm")
    own, unit = _layout_file(case, mesh)
    space = Space(None, MILLIMETRES_PER[unit] if unit else None)
    sources: Stated | None = (own.sources, space) if own else None
    detectors: Stated | None = (own.detectors, space) if own else None
    if keys.sources:
        sources = by_id((listed := read(keys.sources))[0]), listed[1]
    if keys.detectors:
        detectors = by_id((listed := read(keys.detectors))[0]), listed[1]
    if case.camera and (beams := beam_sources(case.camera)):
        if keys.sources or keys.file:
            raise InputError("camera.beams and [optodes] both give sources; remove one of them")
        sources = beams, Space(None, 1.0)
    if case.camera and keys.detectors:
        raise InputError("optodes.detectors does not go with [camera]; remove one of them")
    if detectors is None and case.camera is None and not case.has_excitation:
        raise Missing("optodes.detectors, or a [camera]")
    if case.has_excitation and (sources is None or (detectors is None and case.camera is None)):
        raise Missing("optodes.sources and optodes.detectors, or optodes.file")

    replaced = keys.sources or keys.detectors or not case.has_excitation
    axes = first_with_axes(stated[1] for stated in (sources, detectors) if stated)
    placed = case_registration(case, mesh, axes, read)
    layout = Layout(
        _finished(sources, case, mesh, placed) if sources and case.has_excitation else NO_SOURCE,
        _finished(detectors, case, mesh, placed) if detectors else None,
        own.links if own and not replaced else None,
        own.fwhm if own and not keys.sources else None,
    )
    if placed:
        layout = _placed(layout, placed, case, mesh)
    # Detectors come first, since sources may be meant to lie under the surface.
    touching = [o for o in (layout.detectors, layout.sources) if o and o.placement == "surface"]
    if touching and case.mesh.file:
        check_optodes_for_air(case.mesh.file, mesh, touching[0].positions)
    return layout


def _layout_file(case: Case, mesh: Mesh) -> tuple[OptodeLayout | None, str | None]:
    """What `optodes.file` holds or, failing that, the mesh's own NIRFAST set."""
    keys, mesh_file = case.optodes, case.mesh.file
    if keys.file is not None:
        return _read_layout(keys.file, mesh.dim)
    if mesh_file and is_nirfast(mesh_file) and not (keys.sources and keys.detectors):
        return read_nirfast_optodes(mesh_file, mesh.dim), keys.unit or mesh.unit
    return None, None


def _read_layout(path: Path, dim: int) -> tuple[OptodeLayout, str | None]:
    suffix = path.suffix.lower()
    if suffix == ".qm":
        return read_qm(path), None
    if suffix == ".snirf":
        return OptodeLayout(*read_snirf_optodes(path, dim), links=None), "mm"
    if suffix in (".source", ".meas", ".link") and (layout := read_nirfast_optodes(path, dim)):
        return layout, None
    raise bad_input(
        path,
        "optodes.file takes a Toast++ .qm, a SNIRF file, or the .source of a NIRFAST set. For "
        "tables, use optodes.sources and optodes.detectors",
    )


def _finished(stated: Stated, case: Case, mesh: Mesh, placed: Registration | None) -> Optodes:
    """In mm, and in the mesh's space or, if it is still to be `placed`, the instrument's."""
    (optodes, space), keys = stated, case.optodes
    change = space.into(placed.space if placed else mesh.space)
    unit: str | None = keys.unit
    if not (unit or placed or space.millimetres):
        unit = _likely_unit(optodes.moved(change), mesh)
    scale = space.millimetres or MILLIMETRES_PER[unit or "mm"]
    positions = mapped(change, optodes.positions * scale)
    if mesh.dim == 2 and np.ptp(positions[:, 2]) == 0:
        positions[:, 2] = 0.0
    return optodes.replace(positions=positions, width=0 if keys.profile == "point" else keys.width)


def _placed(layout: Layout, placed: Registration, case: Case, mesh: Mesh) -> Layout:
    own, motion = (layout.sources, layout.detectors), placed.motion
    touching = [o.positions for o in own if o and o.placement == "surface" and o.are_real]
    if touching and case.geometry.transform is not None:
        # Programs differ in which way a transform leads.
        both = (mapped(m, np.vstack(touching)) for m in (motion, np.linalg.inv(motion)))
        given, inverse = _gaps(mesh, *both)
        if given > 2 * inverse:
            report(
                "transform-reversed",
                "doubtful",
                f"geometry.transform puts the optodes {given:.2g} mm from the surface's nodes, "
                f"and its inverse {inverse:.2g} mm. It must move the instrument onto the scan",
            )
    sources, detectors = own[0].moved(motion), own[1].moved(motion) if own[1] else None
    return Layout(sources, detectors, layout.links, layout.fwhm, placed.summary, own)


def _likely_unit(optodes: Optodes, mesh: Mesh) -> str:
    """The mesh's unit or mm: they differ tenfold, so only one puts the optodes on the surface."""
    if mesh.unit == "mm" or optodes.placement == "beam":
        return mesh.unit
    own, plain = _gaps(mesh, optodes.positions * MILLIMETRES_PER[mesh.unit], optodes.positions)
    unit = mesh.unit if own <= plain else "mm"
    logger.info("%s: positions are taken to be in %s, which suits the mesh", optodes.origin, unit)
    return unit


def _gaps(mesh: Mesh, *candidates: Floats) -> list[float]:
    """The mean distance of each set of points from the nodes of the surface."""
    from scipy.spatial import KDTree

    boundary = KDTree(mesh.points[mesh.on_boundary, : mesh.dim])
    return [float(np.mean(boundary.query(points[:, : mesh.dim])[0])) for points in candidates]
