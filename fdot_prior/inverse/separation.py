"""What the bands can tell apart, before any reading is seen: dyes, and depths."""

from collections.abc import Iterator

import numpy as np

from fdot_prior.findings import Finding
from fdot_prior.light.forward_model import ForwardModel

# Two things are too alike if they differ by less than this share: it is what a spectrum, or the
# optics of a band, are commonly off by.
ALIKE = 0.1


def separation_findings(model: ForwardModel) -> Iterator[Finding]:
    """Collective."""
    units = model.spectra / np.linalg.norm(model.spectra, axis=1, keepdims=True)
    alike = []
    for dye, name in enumerate(model.dye_names):
        others = np.delete(units, dye, axis=0)
        if np.linalg.norm(units[dye] - units[dye] @ np.linalg.pinv(others) @ others) < ALIKE:
            alike.append(name)
    if alike:
        yield Finding(
            "spectra-alike",
            "doubtful",
            f"The spectra of {' and '.join(alike)} are too alike in these bands to separate, so "
            "light may go to the wrong dye. Use filters in which they differ more",
        )
    if model.has_excitation:
        return
    lit = [band.emitting for band, s in zip(model.bands, model.spectra.T, strict=True) if s.any()]
    fading = [model.domain.mean(np.sqrt(t.fitted_mua * t.nodal_musp)) for t in lit]
    if np.ptp(fading) <= ALIKE * max(fading):
        cause = "With one band" if len(lit) == 1 else "Light fades alike in all bands, so"
        yield Finding(
            "depth-unknown",
            "doubtful",
            f"{cause} the depth and the power of a source are not known: a deep, strong source "
            "looks like a shallow, weak one. Measure bands in which the tissue absorbs differently",
        )
