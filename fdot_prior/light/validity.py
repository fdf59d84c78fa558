"""Where the mesh cannot follow the light, and where light does not diffuse."""

from collections.abc import Iterator

import numpy as np

from fdot_prior.arrays import Floats
from fdot_prior.findings import Finding
from fdot_prior.light.coupling import Coupling
from fdot_prior.light.forward_model import ForwardModel
from fdot_prior.light.tissue import Tissue

# In 1/mm. No tissue scatters this much as a whole, and most do in 1/cm.
MUSP_PER_CM = 4.0
# An edge may be this many decay lengths before the image suffers, and before it is lost.
COARSE, FAR_TOO_COARSE = 1.2, 2.0
# A body needs this many edges across to hold any image.
FEWEST_ACROSS = 6
# A doubt that concerns less than this share of the body does not decide the verdict.
SMALL_SHARE = 0.2


def optics_per_cm(tissue: Tissue) -> Finding | None:
    """Collective."""
    if tissue.mean_musp < MUSP_PER_CM or _coarse_share(tissue, COARSE / 2) < SMALL_SHARE:
        return None
    return Finding(
        "optics-per-cm",
        "bad",
        f"musp is {tissue.mean_musp:.3g}/mm, far more than in tissue. Are the optics in 1/cm? They "
        "must be in 1/mm: divide mua and musp by 10. If they are right, the mesh is too coarse",
    )


def doubts(model: ForwardModel) -> Iterator[Finding]:
    """Each kind once, for the first wavelength that has it. Collective."""
    found = {finding.code: finding for finding in _doubts(model.tissue)}
    for band in model.bands:
        if band.emitting is not model.tissue and not optics_per_cm(model.tissue):
            for finding in _doubts(band.emitting):
                found.setdefault(finding.code, finding)
    yield from found.values()
    for placed in model.couplings:
        if isinstance(placed, Coupling):
            yield from placed.doubts(model.domain.surface)


def _doubts(tissue: Tissue) -> Iterator[Finding]:
    domain, mua, musp = tissue.domain, tissue.nodal_mua, tissue.nodal_musp
    edge, size = domain.mean(domain.edge_lengths), domain.volume ** (1 / domain.dim)
    coarse = _coarse_share(tissue, COARSE) > SMALL_SHARE or size < FEWEST_ACROSS * edge
    if coarse and not optics_per_cm(tissue):
        decay_length = 1 / max(domain.mean(_decay(tissue)), 1 / size)
        yield Finding(
            "coarse-mesh",
            "bad" if _coarse_share(tissue, FAR_TOO_COARSE) > 0.5 else "doubtful",
            f"The mesh is too coarse: its edges are about {edge:.2g} mm, in a body of about "
            f"{size:.2g} mm in which light fades by a factor e in {decay_length:.2g} mm. Use edges "
            f"of {min(decay_length / 2, size / 20):.2g} mm or less",
        )
    if clear := domain.mean((musp < 10 * mua) | (musp < 0.1)):
        yield Finding(
            "no-diffusion",
            "doubtful" if domain.mean((musp < 3 * mua) | (musp < 0.1)) > SMALL_SHARE else "note",
            f"Diffusion does not hold in {100 * clear:.3g} % of the body, where musp is under "
            "ten times mua, or under 0.1/mm. Trust the image less there",
        )
    if (thickness := domain.surface.extents.min()) * domain.mean(musp) < 5:
        yield Finding(
            "thin-body",
            "doubtful",
            f"Diffusion does not hold: the body is only {thickness:.2g} mm across, under five "
            "scattering lengths. Is mesh.unit right?",
        )


def _decay(tissue: Tissue) -> Floats:
    return np.sqrt(3 * tissue.nodal_mua * (tissue.nodal_mua + tissue.nodal_musp))


def _coarse_share(tissue: Tissue, decay_lengths: float) -> float:
    return tissue.domain.mean(_decay(tissue) * tissue.domain.edge_lengths > decay_lengths)
