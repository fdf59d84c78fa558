"""The frames of several emission bands, as the one frame of a `SpectralModel`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fdot_prior.arrays import Floats
from fdot_prior.findings import Finding, by_name
from fdot_prior.instrument.channel_layout import ChannelLayout
from fdot_prior.instrument.inspection import Inspection
from fdot_prior.instrument.ratio import Ratios


def stacked(bands: Sequence[Inspection], names: Sequence[str]) -> Inspection:
    """Its `agreement` is the first band's. Without `names`, there is one band, which it is."""
    if not names:
        return bands[0]
    first, ratios = bands[0], [band.ratios for band in bands]
    values, sigma, excitation, size = (
        _joined([getattr(own, name) for own in ratios])
        for name in ("values", "sigma", "excitation", "size")
    )
    assert values is not None and size is not None
    readings = [band.frame.readings for band in bands]
    causes = dict.fromkeys(cause for own in readings for cause in own.dropped)
    whole = replace(
        readings[0],
        addresses=np.vstack([own.addresses for own in readings]),
        emission=np.concatenate([own.emission for own in readings]),
        excitation=None,
        sigma=None,
        dropped={cause: sum(own.dropped.get(cause, 0) for own in readings) for cause in causes},
    )
    layout = ChannelLayout.stacked([band.frame.layout for band in bands], names)
    findings = by_name([band.findings for band in bands], [f"Band {name}" for name in names])
    if sigma is None and any(own.sigma is not None for own in ratios):
        message = "Only some bands give their readings' deviations, so none of these are used"
        findings.append(Finding("band-deviations", "note", message))
    return Inspection(
        replace(first.frame, readings=whole, layout=layout),
        Ratios(values, sigma, excitation, size, np.array([own.bleed_through for own in ratios])),
        np.concatenate([band.faulty for band in bands]),
        np.concatenate([band.faint for band in bands]),
        {
            group.role: [*dict.fromkeys(n for b in bands for n in b.optodes.get(group.role, ()))]
            for group in layout.groups
        },
        first.agreement,
        first.dark,
        any(band.mixed_up for band in bands),
        findings,
        tuple(bands),
    )


def _joined(arrays: Sequence[Floats | None]) -> Floats | None:
    present = [array for array in arrays if array is not None]
    return np.concatenate(present) if len(present) == len(arrays) else None
