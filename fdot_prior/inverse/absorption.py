"""The unknown optics: factors on mua for the whole body, for each tissue and as a map; and on musp.

Each unknown is the logarithm of a factor. With the excitation's optics at both wavelengths, the
fluorescence operator is the Jacobian in mua (`forms.diffusion.absorption_derivative`).
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx and PETSc)

import numpy as np
from dolfinx import fem

from fdot_prior.arrays import Floats
from fdot_prior.inverse.excitation_misfit import ExcitationMisfit
from fdot_prior.light.forward_model import ForwardModel
from fdot_prior.light.optics import Optics

# The map is a sum of at most this many bumps. Their radius is this many times their spacing.
BUMPS, BUMP_RADIUS = 200, 2.0


class UnknownOptics:
    """The parts "mua", "musp", "regions" and "map" of an iterate's values. Collective."""

    def __init__(self, stated: ForwardModel, labels: fem.Function | None) -> None:
        self._tissue, self._domain, self._labels = stated.tissue, stated.domain, labels
        self._centres, self._radius = np.empty((0, 3)), 0.0
        self._cover: Floats | None = None

    def applied(self, optics: Optics, values: Mapping[str, Floats]) -> Optics:
        mua, musp = (float(np.exp(np.sum(values.get(name, 0.0)))) for name in ("mua", "musp"))
        optics = optics.scaled(mua, musp)
        if "regions" not in values and "map" not in values:
            return optics
        factor = np.ones(self._domain.size)
        if optics.mua_factor is not None:
            factor *= optics.mua_factor.x.array[: len(factor)]
        if "regions" in values:
            factor *= sum(self._in_tissues(values))
        if "map" in values:
            factor *= np.exp(
                sum(c * bump for c, bump in zip(values["map"], self._bumps(), strict=True))
            )
        return replace(optics, mua_factor=self._domain.function(factor))

    def columns(
        self, part: str, model: ForwardModel, values: Mapping[str, Floats], misfit: ExcitationMisfit
    ) -> list[Floats]:
        mua = model.tissue.fitted_mua
        if part == "musp":
            # More scattering does what more of all other losses would do, but for a common factor.
            return [misfit.loss_column(model, *map(model.tissue.losses, model.omegas))]
        if part == "regions":
            whole = mua / sum(self._in_tissues(values))
            return [misfit.loss_column(model, whole * own) for own in self._in_tissues(values)]
        if part == "map":
            if not len(self._centres):
                self._lay_bumps(mua * np.abs(model.rmatvec(misfit.amplitudes.weights)))
            return [misfit.loss_column(model, mua * bump) for bump in self._bumps()]
        return [misfit.loss_column(model, mua)]

    @cached_property
    def tissues(self) -> list[int]:
        own = [] if self._labels is None else np.unique(self._labels.x.array).astype(int).tolist()
        return sorted(set(self._domain.comm.allreduce(own)))

    @cached_property
    def shares(self) -> dict[int, Floats]:
        """Each tissue's share of the stated absorption at each node."""
        if (labels := self._labels) is None:
            return {}
        inside, parts = fem.Function(labels.function_space), {}
        for label in self.tissues:
            inside.x.array[:] = labels.x.array == label
            parts[label] = self._tissue.absorption_where(inside)
        total = np.sum(list(parts.values()), axis=0)
        alike = np.full(len(total), 1 / len(parts))
        return {
            k: np.divide(part, total, out=alike.copy(), where=total > 0)
            for k, part in parts.items()
        }

    def _in_tissues(self, values: Mapping[str, Floats]) -> Iterator[Floats]:
        factors = np.exp(values.get("regions", np.zeros(len(self.shares))))
        return (factor * share for factor, share in zip(factors, self.shares.values(), strict=True))

    def _bumps(self) -> Iterator[Floats]:
        """They sum to 1 where there are any, so that no ripple of their sum can be fitted."""
        axes = np.ascontiguousarray(self._domain.points.T / self._radius)

        def bump(centre: Floats) -> Floats:
            inside = (1 - ((axes - centre[:, None] / self._radius) ** 2).sum(axis=0)).clip(min=0)
            return inside * inside * inside

        if self._cover is None:
            self._cover = np.maximum(sum(map(bump, self._centres)), 1.0)
        return (bump(centre) / self._cover for centre in self._centres)

    def _lay_bumps(self, seen: Floats) -> None:
        """In the cells of a lattice through which most light passes."""
        domain, volumes = self._domain, self._domain.node_volumes
        seen = seen / domain.sum(seen)
        # Of a body that is lit evenly, this is the volume.
        lit = domain.sum(np.sqrt(seen * volumes)) ** 2
        spacing = (2 * lit / BUMPS) ** (1 / domain.dim)
        middle = domain.total(seen @ domain.points)
        cells = np.round((domain.points - middle) / spacing)
        first = np.array([-domain.max(-axis) for axis in cells.T], dtype=int)
        shape = tuple(int(domain.max(axis)) + 1 for axis in (cells - first).T)
        cell = np.ravel_multi_index(tuple((cells - first).astype(int).T), shape)
        light, volume, *moments = (
            domain.total(np.bincount(cell, weights, int(np.prod(shape))))
            for weights in (seen, volumes, *(volumes * domain.points.T))
        )
        chosen = np.argsort(-light)[: min(BUMPS, np.count_nonzero(light))]
        self._centres = np.transpose(moments)[chosen] / volume[chosen, None]
        self._radius = BUMP_RADIUS * spacing
