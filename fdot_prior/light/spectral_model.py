"""Several emission bands as one operator: a stack of models that share their excitation.

reading in band b = sum over the dyes d of spectrum[d, b] A_b f_d
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from copy import copy
from typing import Self, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from fdot_prior.arrays import Bools, Floats
from fdot_prior.errors import InputError
from fdot_prior.light.blocks import Block
from fdot_prior.light.forward_model import ForwardModel, Yield
from fdot_prior.light.optics import Optics
from fdot_prior.light.patches import Patches
from fdot_prior.light.settings import too_many_dyes
from fdot_prior.solver.operator import as_vector


class SpectralModel(ForwardModel):
    """A model seen through several filters. Its readings are those of each band in turn.

    As an operator it takes the yield of the first dye; `of_dye` gives that of another. Closing it
    leaves `model` open, which must outlive it.

    Args:
        model: A `ForwardModel` or a `BioluminescenceModel`.
        bands: By name, the tissue at each band's wavelength. None takes the model's own.
        spectra: By name, each dye's share of light in each band.
    """

    def __init__(
        self,
        model: ForwardModel,
        bands: Mapping[str, Optics | None],
        spectra: Mapping[str, ArrayLike],
    ) -> None:
        if model.omegas.any() or isinstance(model, SpectralModel):
            raise InputError("bands take continuous light, and a model without bands")
        self.band_names = tuple(bands)
        self.use_spectra(spectra)
        self._stack([model.with_emission(o) if o else model for o in bands.values()], [model])

    def use_spectra(self, spectra: Mapping[str, ArrayLike]) -> None:
        self.spectra, self.dye_names = _checked(spectra, len(self.band_names)), tuple(spectra)
        self._spectrum = self.spectra[0]

    def _stack(self, bands: list[ForwardModel], borrowed: Sequence[ForwardModel]) -> None:
        first, count = bands[0], len(bands)
        self._bands, self._own = bands, [band for band in bands if band not in borrowed]
        for name in _OF_THE_FIRST:
            setattr(self, name, getattr(first, name))
        self.pairs = np.tile(first.pairs, (count, 1))
        self.excitation = np.tile(first.excitation, count)
        self.shape = (len(self.pairs), first.shape[1])

    @property
    def bands(self) -> Sequence[ForwardModel]:
        return self._bands

    @property
    def blocks(self) -> Sequence[Block | Patches]:
        return [band.products for band in self._distinct]

    @property
    def _distinct(self) -> list[ForwardModel]:
        return list(dict.fromkeys(self._bands))

    def of_dye(self, dye: int | str) -> Self:
        """The operator for one dye's yield, by name or counted from 0. It shares all fields."""
        number = self.dye_names.index(dye) if isinstance(dye, str) else dye
        return self.with_spectrum(self.spectra[number])

    def with_spectrum(self, spectrum: Floats) -> Self:
        view = copy(self)
        view._spectrum, view._own = spectrum, []
        return view

    def with_emission_factor(self, factor: Floats | float) -> Self:
        """With one factor on mua for each band."""
        model, factors = copy(self), np.broadcast_to(factor, len(self._bands))
        pairs = zip(self._bands, factors, strict=True)
        model._stack([b if f == 1 else b.with_emission_factor(f) for b, f in pairs], self._bands)
        return model

    def use_patches(self, count: int) -> None:
        for band in self._distinct:
            band.use_patches(count)
        self._stack(self._bands, [band for band in self._bands if band not in self._own])

    @contextmanager
    def stored(self) -> Iterator[None]:
        with ExitStack() as stack:
            for band in self._distinct:
                stack.enter_context(band.stored())
            yield

    def matvec(self, h: ArrayLike) -> Floats:
        return self._stacked({band: band.matvec(h) for band in self._distinct})

    def exact_matvec(self, h: Floats) -> Floats:
        return self._stacked({band: band.exact_matvec(h) for band in self._distinct})

    def _stacked(self, readings: Mapping[ForwardModel, Floats]) -> Floats:
        return (self._spectrum[:, None] * [readings[band] for band in self._bands]).ravel()

    def rmatvec(self, b: ArrayLike) -> Floats:
        rows = self._spectrum[:, None] * as_vector(b, self.shape[0], "b").reshape(
            len(self._bands), -1
        )
        return np.sum([band.rmatvec(self._of(band) @ rows) for band in self._distinct], axis=0)

    def responses(self, shapes: csr_array, C: csr_array) -> Floats:
        found, count = np.zeros((shapes.shape[0], C.shape[0]), np.float32), self._bands[0].shape[0]
        for number, (band, share) in enumerate(zip(self._bands, self._spectrum, strict=True)):
            own = C[:, number * count : (number + 1) * count]
            rows = np.flatnonzero(np.diff(own.indptr))
            found[:, rows] += band.responses(shapes, share * own[rows])
        return found

    def _of(self, band: ForwardModel) -> Bools:
        return np.array([each is band for each in self._bands])

    def simulate(self, h: Yield | Mapping[str, Yield], noise: float = 0.0, seed: int = 0) -> Floats:
        """(bands, pairs). `h` is the first dye's yield, or holds several by their dyes' names."""
        yields = h if isinstance(h, Mapping) else {self.dye_names[0]: h}
        if unknown := yields.keys() - set(self.dye_names):
            raise InputError(f"there is no dye {min(unknown)!r}; the dyes are {self.dye_names}")
        exact = sum(self.of_dye(name).matvec(self._at_points(f)) for name, f in yields.items())
        deviations = np.random.default_rng(seed).standard_normal(self.shape[0])
        return cast(Floats, exact * (1 + noise * deviations)).reshape(len(self._bands), -1)

    def close(self) -> None:
        for band in self._own:
            band.close()


_OF_THE_FIRST = (
    *("domain", "tissue", "emitting", "emission_optics", "couplings", "sources", "detectors"),
    *("operator", "fields", "precision", "on_splines", "patches", "findings", "has_excitation"),
)


def _checked(spectra: Mapping[str, ArrayLike], bands: int) -> Floats:
    if not 0 < len(spectra) <= bands:
        raise InputError(too_many_dyes(len(spectra), bands) if spectra else "give a dye's spectrum")
    rows = {name: np.ravel(spectrum).astype(float) for name, spectrum in spectra.items()}
    for name, row in rows.items():
        if len(row) != bands or not (np.isfinite(row).all() and row.min() >= 0 and row.any()):
            raise InputError(
                f"the spectrum of {name!r} needs one number for each of the {bands} bands, none "
                "negative and not all zero"
            )
    return np.array(list(rows.values()))
