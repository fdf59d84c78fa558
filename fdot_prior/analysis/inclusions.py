"""The inclusions of an image: where each lies, how large it is, and how much it holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NotRequired, TypedDict

import numpy as np

from fdot_prior.analysis.regions import ball_radius, distances_within, median
from fdot_prior.analysis.specks import Speck, regions_beside, split_specks
from fdot_prior.analysis.tissues import Decaying
from fdot_prior.arrays import Floats, Ints
from fdot_prior.mesh.mesh import Mesh

# Below this sensitivity it is the prior, not the data, that fills in the image.
POORLY_SEEN = 0.2
MAX_INCLUSIONS = 20
# Blur counts up to this many of an inclusion's radii from its border: 99.4 % of a Gaussian.
BLUR = 2.0
# A smaller share of the body is too little to read the background from.
LEAST_BEYOND = 0.05


class InclusionIntervals(TypedDict):
    """Each is [low, high]. Those of `center` are points."""

    amount: list[float]
    volume: list[float]
    peak: list[float]
    center: list[list[float]]
    dye: NotRequired[list[float]]
    peak_concentration: NotRequired[list[float]]
    lifetime: NotRequired[list[float]]


class Inclusion(Decaying):
    center: list[float]
    volume: float
    peak: float
    integral: float
    amount: float
    poorly_seen: bool
    dye: NotRequired[float]
    peak_concentration: NotRequired[float]
    intervals: NotRequired[InclusionIntervals]


@dataclass(frozen=True, eq=False)
class Place:
    """An inclusion's half-height points and the reach of its blur. It serves on any mesh."""

    points: Floats
    reach: float


@dataclass(frozen=True, eq=False)
class Shares:
    """An image, shared out among places.

    Attributes:
        territory: For each node, the nearest place that reaches it, or -1.
        beyond: Each node's weight in the background: the volume that the readings see, if no
            place reaches it. Blur and unseen tissue would mislead the whole image's median.
        background: The median with those weights.
        amounts: For each place, the yield above the background in its territory.
    """

    territory: Ints
    beyond: Floats
    background: float
    amounts: list[float]


def share_out(
    mesh: Mesh, values: Floats, sensitivity: Floats | None, places: Sequence[Place]
) -> Shares:
    nearest, territory = np.full(len(values), np.inf), np.full(len(values), -1)
    for number, place in enumerate(places):
        distance = distances_within(place.reach, place.points, mesh.points)
        territory[distance < nearest] = number
        nearest = np.minimum(nearest, distance)
    volumes = mesh.node_volumes
    seen = volumes if sensitivity is None or not sensitivity.any() else volumes * sensitivity
    beyond = seen * (territory < 0)
    if beyond.sum() < LEAST_BEYOND * seen.sum():
        beyond = seen
    background = median(values, beyond)
    amounts = np.bincount(territory + 1, volumes * (values - background), len(places) + 1)
    return Shares(territory, beyond, background, amounts[1:].tolist())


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
    sensitivity: Floats | None
    median: float
    cores: list[Ints]
    specks: list[Speck]

    @cached_property
    def places(self) -> list[Place]:
        def place(core: Ints) -> Place:
            volume, dim = float(self.mesh.node_volumes[core].sum()), self.mesh.dim
            spacing = (volume / len(core)) ** (1 / dim)  # the border lies between nodes
            return Place(self.mesh.points[core], BLUR * ball_radius(volume, dim) + spacing)

        return [place(core) for core in self.cores]

    @cached_property
    def shares(self) -> Shares:
        return share_out(self.mesh, self.values, self.sensitivity, self.places)

    @property
    def territory(self) -> Ints:
        return self.shares.territory

    def inclusions(self) -> list[Inclusion]:
        volumes, values, sensitivity = self.mesh.node_volumes, self.values, self.sensitivity
        inclusions: list[Inclusion] = []
        for core, amount in zip(self.cores, self.shares.amounts, strict=True):
            weights = volumes[core] * (values[core] - self.median)
            seen = 1.0 if sensitivity is None else np.average(sensitivity[core], weights=weights)
            inclusions.append(
                {
                    "center": np.average(self.mesh.points[core], axis=0, weights=weights).tolist(),
                    "volume": float(volumes[core].sum()),
                    "peak": float(values[core].max()),
                    "integral": float(volumes[core] @ values[core]),
                    "amount": amount,
                    "poorly_seen": bool(seen < POORLY_SEEN),
                }
            )
        return inclusions


def segment(mesh: Mesh, values: Floats, sensitivity: Floats | None = None) -> Segmentation:
    """An inclusion is a connected region above half of its own peak, and is not a speck."""
    rest, specks = split_specks(mesh, values)
    level = median(values, mesh.node_volumes)
    cores = list(islice(regions_beside(mesh, rest, level, specks), MAX_INCLUSIONS))
    return Segmentation(mesh, rest, sensitivity, level, cores, specks)


def find_inclusions(
    mesh: Mesh, values: Floats, sensitivity: Floats | None = None
) -> list[Inclusion]:
    """The inclusions, highest peak first."""
    return segment(mesh, values, sensitivity).inclusions()
