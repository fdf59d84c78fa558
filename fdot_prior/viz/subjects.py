"""What the slices pass through: the regions, the phantom's spheres and the inclusions."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import dist

import numpy as np

from fdot_prior.analysis.peaks import ball_radius
from fdot_prior.analysis.result import Result
from fdot_prior.analysis.settings import AnalysisSettings
from fdot_prior.analysis.tissues import find_labels
from fdot_prior.arrays import Floats
from fdot_prior.mesh.phantom import PhantomSettings
from fdot_prior.mesh.solids import Ball, Box, Solid
from fdot_prior.viz.style import tissue_name

_USUAL_SUBJECTS, _MOST_REGIONS = 4, 8


@dataclass(frozen=True, eq=False)
class Subject:
    """`border` is that of a region or of a phantom's sphere."""

    name: str
    center: Floats
    radius: float
    border: Solid | None = None
    is_tissue: bool = False


def subjects(result: Result) -> list[Subject]:
    """Never none. An inclusion that lies within an earlier subject is shown by that one."""
    chosen = list(_regions(result))[:_MOST_REGIONS]
    for each in [*_spheres(result), *_inclusions(result)]:
        if len(chosen) < _USUAL_SUBJECTS and all(
            dist(each.center, other.center) > min(other.radius, 1.5 * each.radius)
            for other in chosen
        ):
            chosen.append(each)
    body = result.mesh.points[result.mesh.vertices]
    middle = np.average(
        result.mesh.points, 0, result.mesh.node_volumes * (result.sensitivity + 1e-9)
    )
    return chosen or [Subject("", body[np.linalg.norm(body - middle, axis=1).argmin()], 0.0)]


def stored_phantom(result: Result) -> PhantomSettings | None:
    keys = result.summary.get("settings", {}).get("phantom")
    return PhantomSettings.model_validate(keys) if keys else None


def _regions(result: Result) -> Iterator[Subject]:
    summary, dim = result.summary, result.mesh.dim
    keys = AnalysisSettings.model_validate(summary.get("settings", {}).get("analysis") or {})
    borders: dict[str, Solid] = {}
    labels = {
        each.name: find_labels(result.mesh, each.label)
        for each in keys.regions
        if each.label is not None
    }
    for each in keys.regions:
        if each.center and each.radius:
            borders[each.name] = Ball(each.center[:dim], each.radius)
        elif each.box:
            borders[each.name] = Box(*np.sort(np.array(each.box)[:, :dim], axis=0))
    for region in summary.get("regions", []):
        name, radius = region["name"], ball_radius(region["volume"], dim)
        center = np.array(region["center"])
        # The centroid of two kidneys lies in neither.
        lobes = [
            each for each in summary["inclusions"] if each.get("tissue") in labels.get(name, ())
        ]
        if lobes:
            center, radius = np.array(lobes[0]["center"]), ball_radius(lobes[0]["volume"], dim)
        yield Subject(tissue_name(None, name), center, radius, borders.get(name), name in labels)


def _spheres(result: Result) -> Iterator[Subject]:
    body = result.mesh.points[result.mesh.vertices]
    for number, sphere in enumerate((stored_phantom(result) or PhantomSettings()).spheres, 1):
        center = np.append(sphere.center, body[0, 2])[:3]
        if np.all((body.min(axis=0) <= center) & (center <= body.max(axis=0))):
            border = Ball(sphere.center, sphere.radius)
            yield Subject(f"Sphere {number} of the phantom", center, sphere.radius, border)


def _inclusions(result: Result) -> Iterator[Subject]:
    """The well seen ones if there are any, and of each tissue only the first."""
    found, told = result.summary["inclusions"], set()
    any_seen = not all(each["poorly_seen"] for each in found)
    for number, each in enumerate(found, 1):
        name, tissue = f"Inclusion {number}", each.get("tissue")
        if tissue not in told and not (any_seen and each["poorly_seen"]):
            if tissue is not None:
                told.add(tissue)
                words = result.mesh.label_names.get(tissue, f"label {tissue}")
                name += f": {tissue_name(None, words)}"
            radius = ball_radius(each["volume"], result.mesh.dim)
            yield Subject(name, np.array(each["center"]), radius, is_tissue=tissue is not None)
