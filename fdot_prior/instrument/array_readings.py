"""Readings that come as arrays from Python."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from fdot_prior.arrays import Floats, Phasors
from fdot_prior.errors import InputError
from fdot_prior.instrument.modulation import Modulation
from fdot_prior.instrument.readings import Readings
from fdot_prior.light.forward_model import ForwardModel
from fdot_prior.solver.operator import as_vector, unmasked


def array_readings(
    model: ForwardModel,
    g: ArrayLike | None,
    excitation: ArrayLike | None,
    sigma: ArrayLike | None = None,
    name: str = "g",
) -> Readings:
    """From the ratios g, if there are any yet. For modulated light they are complex."""
    count, modulation = model.shape[0], None
    if excitation is not None and not model.has_excitation:
        raise InputError("bioluminescence has no excitation")
    if model.omegas.any():
        ones = np.ones(model.complex_excitation.shape, dtype=complex)
        lit = ones if excitation is None else _phasors(model, excitation, "excitation")
        phasors = ones if g is None else _phasors(model, g, name)
        modulation = Modulation.of(model.frequencies, lit, lit * phasors)
        g = None if g is None else _first(model, phasors)
        excitation = None if excitation is None else _first(model, lit)
    ratios = np.full(count, np.nan) if g is None else as_vector(g, count, name)
    light = None if excitation is None else as_vector(excitation, count, "excitation")
    scale = 1.0 if light is None else light
    if sigma is not None:
        sigma = as_vector(sigma, count, "sigma")
        needed = np.isfinite(ratios) & (model.excitation > 0)
        if not (np.isfinite(sigma) & (sigma > 0))[needed].all():
            raise InputError("sigma must be positive for every reading")
        sigma = sigma * scale
    emission = np.where(np.isfinite(ratios), ratios, np.nan) * scale
    return Readings(
        model.pairs,
        emission,
        light,
        sigma,
        modulation=modulation,
        absolute=not model.has_excitation,
    )


def by_band(
    model: ForwardModel, *arrays: ArrayLike | None
) -> Iterator[tuple[ForwardModel, list[ArrayLike | None]]]:
    """Each band's model, with its row of each array. The second array may be one row for all."""
    if not model.band_names:
        yield model, list(arrays)
        return
    count, size = len(model.bands), model.bands[0].shape[0]
    rows: list[Floats | None] = []
    for number, values in enumerate(arrays):
        array = None if values is None else unmasked(values)
        if array is not None and number == 1 and array.size == size:
            array = np.tile(array.ravel(), count)
        if array is not None and array.shape not in ((count, size), (count * size,)):
            raise InputError(
                f"readings need the shape {count, size}, bands by pairs, not {array.shape}"
            )
        rows.append(None if array is None else array.reshape(count, size))
    for number, band in enumerate(model.bands):
        yield band, [None if array is None else array[number] for array in rows]


def _phasors(model: ForwardModel, values: ArrayLike, name: str) -> Phasors:
    array, shape = np.atleast_2d(unmasked(values)), model.complex_excitation.shape
    if not np.iscomplexobj(array) or array.shape != shape:
        raise InputError(f"for modulated light, {name} must be complex, with the shape {shape}")
    return np.where(np.isfinite(array).all(axis=0), array, np.nan).astype(complex)


def _first(model: ForwardModel, phasors: Phasors) -> Floats:
    return np.abs(phasors[0]) if model.omegas[0] else phasors[0].real
