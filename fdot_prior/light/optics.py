"""Optical properties at one wavelength, and the boundary coefficient zeta that they imply."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Literal, Self, cast, get_args

import numpy as np

from fdot_prior.arrays import Floats
from fdot_prior.errors import InputError

if TYPE_CHECKING:
    from dolfinx import fem

type Coefficient = float | fem.Function | Floats
ZetaFormula = Literal["keijzer", "haskell", "groenhuis"]
Light = Literal["paper", "beam"]


class _Unstated(str):
    """A default that can be told from the same word, typed."""


USUAL_ZETA = cast(ZetaFormula, _Unstated("keijzer"))


@dataclass(frozen=True, eq=False)
class Optics:
    """The tissue at one wavelength.

    Each coefficient is a number or a `dolfinx.fem.Function` on the mesh. (Between a reader and
    the mesh's distribution it may also be an array, with one value for each node of the file.)

    Attributes:
        mua: Absorption, in 1/mm.
        musp: Reduced scattering, in 1/mm.
        refractive_index: Relative to the surroundings.
        zeta: The coefficient in the Robin condition (5.3), or the formula that gives it. Unless
            it is given, beam light takes "haskell".
        mua_factor: A piecewise linear Function that multiplies mua, as `fit_optics` finds it.
        light: "paper" has diffuse sources on the surface. With "beam", light enters as from a
            laser or a fibre, and becomes diffuse one scattering length under the surface.
    """

    mua: Coefficient
    musp: Coefficient
    refractive_index: Coefficient = 1.4
    zeta: ZetaFormula | float = USUAL_ZETA
    mua_factor: "fem.Function | None" = None
    light: Light = "paper"

    @property
    def boundary(self) -> ZetaFormula | float:
        """The zeta that is used."""
        return "haskell" if self.light == "beam" and isinstance(self.zeta, _Unstated) else self.zeta

    def scaled(self, mua: float = 1.0, musp: float = 1.0) -> Self:
        """With mua and musp times these factors."""
        return replace(self, mua=_scaled(self.mua, mua), musp=_scaled(self.musp, musp))


def _scaled(coefficient: Coefficient, factor: float) -> Coefficient:
    if factor == 1:
        return coefficient
    if isinstance(coefficient, int | float | np.number | np.ndarray):
        return factor * coefficient
    scaled = coefficient.copy()
    scaled.x.array[:] *= factor
    return scaled


def boundary_coefficient(refractive_index: Floats | float, zeta: ZetaFormula | float) -> Floats:
    """zeta for each refractive index, none below 1."""
    n = np.asarray(refractive_index, dtype=float)
    if zeta == "keijzer":
        normal_reflectance = ((n - 1) / (n + 1)) ** 2
        cos_critical = np.sqrt(1 - 1 / n**2)
        return (2 / (1 - normal_reflectance) - 1 + cos_critical**3) / (1 - cos_critical**2)
    if zeta == "groenhuis":
        reflectance = -1.44 / n**2 + 0.71 / n + 0.668 + 0.0636 * n
    elif zeta == "haskell":
        distinct, where = np.unique(n, return_inverse=True)
        reflectance = _fresnel_reflectance(distinct)[where].reshape(n.shape)
    elif isinstance(zeta, Real) and 0 < zeta < np.inf:
        return np.full(n.shape, float(zeta))
    else:
        raise InputError(f"zeta must be positive, or one of {get_args(ZetaFormula)}, not {zeta!r}")
    return (1 + reflectance) / (1 - reflectance)


def _fresnel_reflectance(indices: Floats) -> Floats:
    """Haskell's effective reflectance, from two moments of the Fresnel transmittance."""
    # Integrating over the cosine outside the tissue keeps the integrand smooth.
    nodes, weights = np.polynomial.legendre.leggauss(48)
    outside, weights = (nodes + 1) / 2, weights / 2
    n = indices[:, None]
    inside = np.sqrt(1 - (1 - outside**2) / n**2)
    perpendicular = (n * inside - outside) / (n * inside + outside)
    parallel = (n * outside - inside) / (n * outside + inside)
    transmitted = (1 - (perpendicular**2 + parallel**2) / 2) * outside / n**2
    fluence_moment = 1 - 2 * transmitted @ weights
    current_moment = 1 - 3 * (transmitted * inside) @ weights
    return (fluence_moment + current_moment) / (2 - fluence_moment + current_moment)
