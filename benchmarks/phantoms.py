"""The phantoms of the quality benchmark, in the paper's cylinder."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fdot_prior.arrays import Floats

Field = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Phantom:
    """`typical` ones are piecewise constant, with radii of 4 to 7 mm and 1 to 5 % noise.

    `layered` ones have a core of other optics; `known` says whether the reconstruction is told.
    """

    name: str
    noise: float
    yield_at: Field
    typical: bool = True
    layered: bool = False
    known: bool = True


def ellipsoids(*parts: tuple[tuple[float, ...], float | tuple[float, ...], float]) -> Field:
    """The sum of (centre, radius or radii, value)."""
    return lambda x: np.sum(
        [value * (np.linalg.norm((x - c) / radii, axis=1) <= 1) for c, radii, value in parts], 0
    )


def _over_background(x: Floats) -> Floats:
    return 0.008 + ellipsoids(((9, 7, 6), 5.5, 0.07), ((-11, -6, -9), 5, 0.05))(x)


def _smooth(x: Floats) -> Floats:
    return 0.08 * np.exp(-np.sum((x - (-5, 9, 3)) ** 2, axis=1) / (2 * 4.5**2))


_TWO = ellipsoids(((-6, 5, 4), 5, 0.08), ((13, -9, -8), 5, 0.06))

NAMED = [
    Phantom("deep", 0.02, ellipsoids(((-2, 1, -3), 5.5, 0.08))),
    Phantom("shallow", 0.01, ellipsoids(((-12, 13, -6), 4.5, 0.04))),
    Phantom("touching the surface", 0.03, ellipsoids(((14.5, 14.5, 7), 6, 0.05))),
    Phantom("close pair", 0.01, ellipsoids(((-9, -6, 5), 4.5, 0.1), ((-9, 6, 5), 4.5, 0.1))),
    Phantom("with background", 0.02, _over_background),
    Phantom("layered optics", 0.02, _TWO, layered=True),
    Phantom("large, noisy", 0.05, ellipsoids(((8, -9, 9), 7, 0.02))),
    Phantom("elongated", 0.005, ellipsoids(((4, -11, -2), (12, 3.5, 3.5), 0.06)), typical=False),
    Phantom("very noisy", 0.10, _TWO, typical=False),
    Phantom("small", 0.01, ellipsoids(((11, 3, -12), 2.5, 0.2)), typical=False),
    Phantom("smooth", 0.01, _smooth, typical=False),
    Phantom("layered, taken as uniform", 0.02, _TWO, typical=False, layered=True, known=False),
]


def random_phantom(seed: int) -> Phantom:
    """One to three separate spheres, anywhere between the outer rings."""
    rng = np.random.default_rng(seed)
    count, spheres = rng.integers(1, 4), []
    while len(spheres) < count:
        radius, centre = rng.uniform(4, 7), rng.uniform(-1, 1, 3) * (20, 20, 15)
        apart = all(np.linalg.norm(centre - c) > radius + r + 3 for c, r, _ in spheres)
        if apart and np.hypot(*centre[:2]) + radius < 24:
            spheres.append((tuple(centre), radius, rng.uniform(0.04, 0.1)))
    return Phantom(f"random {seed}", rng.integers(1, 6) / 100, ellipsoids(*spheres))
