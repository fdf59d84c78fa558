"""Sources and detectors as the user describes them."""

from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from fdot_prior.arrays import Floats
from fdot_prior.errors import InputError
from fdot_prior.mesh.space import mapped

Placement = Literal["surface", "inside", "beneath", "beam"]


class Optodes:
    """A set of sources, or of detectors.

    Args:
        positions: (count, 2) or (count, 3), in mm.
        width: The standard deviation in mm of the Gaussian profile, one for all or one each.
            Zero is a point.
        ids: The names that readings use. By default "1", "2", ...
        placement: "surface" moves each to the nearest point of the surface. For sources only:
            "inside" is an isotropic source just where it is written; "beneath" is one that is
            moved to the surface and then one scattering length inward, as NIRFAST does; "beam"
            follows `directions` from the position to the surface.
        directions: (count, 2) or (count, 3), for beams.
        origin: Where the positions came from, for messages.
    """

    def __init__(
        self,
        positions: ArrayLike,
        width: ArrayLike = 0.0,
        *,
        ids: Sequence[str] | None = None,
        placement: Placement = "surface",
        directions: ArrayLike | None = None,
        origin: str = "optodes",
    ) -> None:
        self.positions = _as_3d(positions, f"{origin}: positions")
        count = len(self.positions)
        widths = np.ma.filled(np.ma.array(width, dtype=float), np.nan)
        if widths.shape not in ((), (count,)) or not np.all(np.isfinite(widths) & (widths >= 0)):
            raise InputError(f"{origin}: width must be one number or {count}, none negative")
        self.widths: Floats = np.broadcast_to(widths, count).copy()
        self.ids = tuple(map(str, range(1, count + 1) if ids is None else ids))
        if len(self.ids) != count or len(set(self.ids)) != count:
            raise InputError(f"{origin}: {count} positions need {count} different ids")
        if placement not in get_args(Placement):
            raise InputError(f"{origin}: placement must be one of {get_args(Placement)}")
        self.placement = placement
        self.directions = (
            None if directions is None else _as_3d(directions, f"{origin}: directions")
        )
        if placement == "beam" and (self.directions is None or len(self.directions) != count):
            raise InputError(f"{origin}: each beam needs a direction")
        self.origin = origin

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def are_real(self) -> bool:
        """False for `NO_SOURCE`."""
        return self.ids != NO_SOURCE.ids

    def replace(
        self, *, positions: ArrayLike | None = None, width: ArrayLike | None = None
    ) -> "Optodes":
        """The same optodes at other positions, or with another width."""
        return Optodes(
            self.positions if positions is None else positions,
            self.widths if width is None else width,
            ids=self.ids,
            placement=self.placement,
            directions=self.directions,
            origin=self.origin,
        )

    def moved(self, motion: Floats) -> "Optodes":
        """Under a 4 x 4 affine map, which turns their directions too."""
        moved = self.replace(positions=mapped(motion, self.positions))
        if self.directions is not None:
            moved.directions = self.directions @ motion[:3, :3].T
        return moved


def _as_3d(rows: ArrayLike, name: str) -> Floats:
    array = np.ma.filled(np.ma.array(rows, dtype=float), np.nan)
    if array.ndim != 2 or array.shape[1] not in (2, 3) or len(array) == 0:
        raise InputError(f"{name} must have the shape (count, 2) or (count, 3), not {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, and not masked")
    return np.pad(array, ((0, 0), (0, 3 - array.shape[1])))


# It stands for the excitation of 1 everywhere, in light that needs none.
NO_SOURCE = Optodes([[0, 0, 0]], ids=["(none)"])
