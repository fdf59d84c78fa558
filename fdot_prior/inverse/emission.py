"""The absorption at the emission, which the excitation cannot show: one factor on its mua.

Each band has its own. In bioluminescence the bands share one: they give the depth only through
their ratios.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from fdot_prior.arrays import Floats
from fdot_prior.findings import Finding
from fdot_prior.inverse.terms import Prior, Role, Term
from fdot_prior.light.forward_model import ForwardModel
from fdot_prior.solver.evidence import SIGNIFICANT

# The prior standard deviation of a factor's logarithm.
PLAUSIBLE = 0.25
# The readings' logarithms are so nearly linear in it that a step of this size gives their
# derivative to about 1 %. The light is solved for again only when it has changed by more.
STEP = 0.05


@dataclass(frozen=True, eq=False)
class Light:
    """The `given` model, with exp(`logarithms`) on the mua of its emission, and with `patches`.

    The models that it builds are closed along with the given one. Every method is collective.
    """

    given: ForwardModel
    logarithms: Floats
    patches: int

    @classmethod
    def of(cls, given: ForwardModel, patches: int) -> Self:
        return cls(given, np.zeros(len(given.bands) if given.has_excitation else 1), patches)

    @cached_property
    def model(self) -> ForwardModel:
        if not (self.patches or self.logarithms.any()):
            return self.given
        model = self._scaled(self.logarithms)
        if self.patches:
            model.use_patches(self.patches)
        return model

    @cached_property
    def stepped(self) -> ForwardModel:
        return self._scaled(self.logarithms + STEP)

    def _scaled(self, logarithms: Floats) -> ForwardModel:
        return self.given.adopted(self.given.with_emission_factor(np.exp(logarithms)))

    def close(self, *names: str) -> None:
        """Free `model` or `stepped`. They are built again if they are needed."""
        for name in names:
            if (model := vars(self).pop(name, self.given)) is not self.given:
                model.close()

    def term(self, signal: Floats, stepped_signal: Floats) -> Term:
        """Return the term of the logarithms, from a yield's exact ratios in the two models."""
        lit = np.minimum(signal, stepped_signal) > 0
        slopes = np.log(np.divide(stepped_signal, signal, out=np.ones(len(lit)), where=lit)) / STEP
        factor = np.arange(len(self.logarithms)).repeat(len(lit) // len(self.logarithms))
        shapes = csr_array((slopes, factor, np.arange(len(lit) + 1)))
        return Term(Role.FACTOR, shapes, PLAUSIBLE, Prior.FIXED, origin=self.logarithms)


def emission_findings(model: ForwardModel, logarithms: Floats) -> Iterator[Finding]:
    for number in np.flatnonzero(logarithms).tolist():
        plausible = abs(logarithms[number]) < SIGNIFICANT * PLAUSIBLE
        shown, key = "The fluorescence shows a mua at the emission", "give optics.emission"
        if not model.has_excitation:
            shown, key = "The light shows a mua", "correct the optics"
        elif model.band_names:
            shown = f"The fluorescence shows a mua in the band {model.band_names[number]}"
            key = "give the band's optics"
        yield Finding(
            "emission-absorption",
            "note" if plausible else "doubtful",
            f"{shown} of {np.exp(logarithms[number]):.2f} times the one in use, so that was "
            "fitted. "
            + (f"If you know it, {key}" if plausible else "Check the optics and the filter"),
        )
