"""What each pixel of a camera sees of the body's surface."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.errors import InputError
from fdot_prior.instrument.camera.geometry import Camera, Shot
from fdot_prior.mesh.rays import first_hits
from fdot_prior.mesh.surface import area_vectors


@dataclass(frozen=True, eq=False)
class View:
    """The surface as one camera sees it.

    Attributes:
        detection: (pixels, points): interpolates nodal values at the point that each pixel sees.
            The rows of masked pixels are empty.
        missed: (rows, columns): the ray does not meet the body.
        grazing: (rows, columns): it meets the body too far from the normal.
    """

    detection: csr_array
    missed: Bools
    grazing: Bools

    @property
    def usable(self) -> Bools:
        return ~(self.missed | self.grazing)


def look(camera: Camera, points: Floats, triangles: Ints, grazing_limit: float) -> View:
    """Trace every pixel to a closed surface whose triangles are oriented outward.

    `grazing_limit` is the largest angle between a ray and the normal, in degrees.
    """
    origins, directions = camera.rays()
    hit, weights, cosines = _trace(points, triangles, origins, directions)

    # A ray that only touches an edge may meet a back too, but then not in both directions.
    backs = cosines < 0
    if backs.any() and (_trace(points, triangles, origins[backs], -directions[backs])[2] < 0).any():
        raise InputError(f"{camera} is inside the body, wholly or in part: move it further out")

    missed = hit < 0
    seen = ~missed & (cosines >= np.cos(np.radians(grazing_limit)))
    if missed.all():
        low, high = (np.round(end(points, axis=0), 1).tolist() for end in (np.min, np.max))
        raise InputError(
            f"{camera} sees nothing of the body, which spans {low} to {high} mm: check its "
            "position, direction and field of view"
        )
    if not seen.any():
        raise InputError(f"{camera} sees the body only at angles past camera.grazing_limit")
    row_starts = np.concatenate([[0], 3 * np.cumsum(seen)])
    detection = csr_array(
        (weights[seen].ravel(), triangles[hit[seen]].ravel(), row_starts),
        shape=(len(hit), len(points)),
    )
    return View(detection, missed.reshape(camera.shape), (~missed & ~seen).reshape(camera.shape))


def look_all(
    shots: Sequence[Shot], points: Floats, triangles: Ints, grazing_limit: float, binning: int = 1
) -> list[View]:
    """The view of each shot. Shots with equal cameras are traced once, and share one `View`."""
    views = {
        camera: look(camera.binned(binning), points, triangles, grazing_limit)
        for camera in dict.fromkeys(shot.camera for shot in shots)
    }
    return [views[shot.camera] for shot in shots]


def _trace(
    points: Floats, triangles: Ints, origins: Floats, directions: Floats
) -> tuple[Ints, Floats, Floats]:
    """`first_hits`, and the cosine of each angle of incidence: negative on a back, 0 on a miss."""
    hit, weights = first_hits(points, triangles, origins, directions)
    met = hit >= 0
    normals = area_vectors(points[triangles[hit[met]]])
    cosines = np.zeros(len(hit))
    cosines[met] = -np.vecdot(normals, directions[met]) / np.linalg.norm(normals, axis=1)
    return hit, weights, cosines
