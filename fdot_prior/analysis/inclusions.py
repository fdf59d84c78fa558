"""The inclusions of an image: where each lies, how large it is, and how much it holds."""

from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import TypedDict

import numpy as np
from scipy.spatial import KDTree

from fdot_prior.analysis.regions import ball_radius, median
from fdot_prior.analysis.specks import Speck, regions_beside, split_specks
from fdot_prior.arrays import Floats, Ints
from fdot_prior.mesh.mesh import Mesh

# Below this sensitivity it is the prior, not the data, that fills in the image.
POORLY_SEEN = 0.2
MAX_INCLUSIONS = 20
# Blur counts up to this many of an inclusion's radii from its border: 99.4 % of a Gaussian.
BLUR = 2.0
# A smaller share of the body is too little to read the background from.
LEAST_BEYOND = 0.05


class Inclusion(TypedDict):
    center: list[float]
    volume: float
    peak: float
    integral: float
    amount: float
    poorly_seen: bool


@dataclass(frozen=True, eq=False)
class Segmentation:
    """An image, taken apart.

    Attributes:
        values: The image without its specks.
        median: The image's median by volume, from which heights count.
        cores: For each inclusion, highest first, the nodes above half of its height.
    """

    mesh: Mesh
    values: Floats
    median: float
    cores: list[Ints]
    specks: list[Speck]

    @cached_property
    def territory(self) -> Ints:
        """For each node, the nearest inclusion whose blur can reach it, or -1."""
        mesh = self.mesh
        nearest, owner = np.full(len(mesh.points), np.inf), np.full(len(mesh.points), -1)
        for number, core in enumerate(self.cores):
            volumes = mesh.node_volumes[core]
            spacing = float(volumes.mean()) ** (1 / mesh.dim)  # the border lies between nodes
            reach = BLUR * ball_radius(float(volumes.sum()), mesh.dim) + spacing
            distance = KDTree(mesh.points[core]).query(mesh.points, distance_upper_bound=reach)[0]
            owner[distance < nearest] = number
            nearest = np.minimum(nearest, distance)
        return owner

    @cached_property
    def background(self) -> float:
        """The median beyond all blur, from which amounts count. Blur raises the plain median."""
        beyond, volumes = self.territory < 0, self.mesh.node_volumes
        if volumes[beyond].sum() < LEAST_BEYOND * volumes.sum():
            return self.median
        return median(self.values[beyond], volumes[beyond])

    def inclusions(self, sensitivity: Floats | None = None) -> list[Inclusion]:
        volumes, values = self.mesh.node_volumes, self.values
        excess = volumes * (values - self.background)
        inclusions: list[Inclusion] = []
        for number, core in enumerate(self.cores):
            weights = volumes[core] * (values[core] - self.median)
            seen = 1.0 if sensitivity is None else np.average(sensitivity[core], weights=weights)
            inclusions.append(
                {
                    "center": np.average(self.mesh.points[core], axis=0, weights=weights).tolist(),
                    "volume": float(volumes[core].sum()),
                    "peak": float(values[core].max()),
                    "integral": float(volumes[core] @ values[core]),
                    "amount": float(excess[self.territory == number].sum()),
                    "poorly_seen": bool(seen < POORLY_SEEN),
                }
            )
        return inclusions


def segment(mesh: Mesh, values: Floats) -> Segmentation:
    """An inclusion is a connected region above half of its own peak, and is not a speck."""
    rest, specks = split_specks(mesh, values)
    background = median(values, mesh.node_volumes)
    cores = list(islice(regions_beside(mesh, rest, background, specks), MAX_INCLUSIONS))
    return Segmentation(mesh, rest, background, cores, specks)


def find_inclusions(
    mesh: Mesh, values: Floats, sensitivity: Floats | None = None
) -> list[Inclusion]:
    """The inclusions, highest peak first."""
    return segment(mesh, values).inclusions(sensitivity)
