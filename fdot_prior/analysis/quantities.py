"""What an image shows, as numbers: the part of a summary that answers how much, and where."""

from typing import NotRequired, TypedDict

from fdot_prior.analysis.inclusions import Inclusion, segment
from fdot_prior.analysis.specks import Speck
from fdot_prior.analysis.tissues import Decaying, TissueMean, tissue_means
from fdot_prior.arrays import Floats
from fdot_prior.mesh.mesh import Mesh


class Calibration(TypedDict):
    """`factor` is the yield of one µM, in 1/mm."""

    factor: float
    interval: NotRequired[list[float]]
    reference: NotRequired[str]


class Quantities(Decaying):
    amount: float
    background: float
    inclusions: list[Inclusion]
    specks: list[Speck]
    tissues: list[TissueMean]
    dye: NotRequired[float]
    calibration: NotRequired[Calibration]
    intervals: NotRequired[dict[str, list[float]]]


def quantities(mesh: Mesh, values: Floats, sensitivity: Floats | None = None) -> Quantities:
    parts = segment(mesh, values, sensitivity)
    return {
        "amount": float(mesh.node_volumes @ values),
        "background": parts.shares.background,
        "inclusions": parts.inclusions(),
        "specks": parts.specks,
        "tissues": tissue_means(mesh, values),
    }
