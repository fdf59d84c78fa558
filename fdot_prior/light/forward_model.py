"""The normalised forward map A of section 5.1: from a fluorescence yield to ratios (5.6)."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Self, cast, get_args

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx and PETSc)

import dolfinx
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from fdot_prior.arrays import Bools, Floats, Ints, Phasors
from fdot_prior.backend.closing import Closeable
from fdot_prior.backend.machine import memory
from fdot_prior.backend.parallel import ranks_on_this_machine
from fdot_prior.errors import InputError
from fdot_prior.findings import Finding, collected
from fdot_prior.light import costs
from fdot_prior.light.blocks import Block, Solver, emission_blocks, emission_loads, fields_of
from fdot_prior.light.coupling import Coupling, Pixels, couple
from fdot_prior.light.detection import Detection
from fdot_prior.light.modulated_solver import ModulatedSolver
from fdot_prior.light.operators import Reciprocity, Solves, Stored
from fdot_prior.light.optics import Light, Optics
from fdot_prior.light.optodes import Optodes
from fdot_prior.light.patches import INTERPOLATED_FROM, Patches
from fdot_prior.light.settings import FieldSolver, OperatorForm, Precision
from fdot_prior.light.solver import LightSolver, Method
from fdot_prior.light.spline_light import splines_if_better
from fdot_prior.light.tissue import Tissue
from fdot_prior.mesh.domain import Domain
from fdot_prior.solver.operator import as_vector

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

type Yield = ArrayLike | dolfinx.fem.Function | Callable[[Floats], ArrayLike]

# Single precision serves while the faintest excitation is at least this share of the brightest.
SINGLE_RANGE = 1e-25


class ForwardModel(Closeable):
    """The light model of one experiment: a linear operator with `@`, `matvec` and `rmatvec`.

    A yield is a NumPy array of the values that this rank owns, which lie at `points`. Readings
    are whole on every rank. Construction and every method are collective. `close`, or the end of a
    `with` block, frees its factor and its fields.

    Args:
        mesh: A `dolfinx.mesh.Mesh` of triangles or tetrahedra, in mm.
        optics: The tissue at the excitation wavelength.
        emission: The tissue at the emission wavelength, if it differs.
        pairs: (readings, 2): each reading's source and detector, counted from 0. By default all
            pairs, source by source.
        operator: "reciprocity" from stored fields, "solves" as in the paper, or the cheaper.
        fields: Solve for light with a "direct" or an "iterative" method, or the cheaper.
        precision: Of the stored fields. "auto" is "single" wherever their range allows it.
        approximate: Let "auto" find the light on a coarser grid, if its mean error is under 1 %.

    Attributes:
        sources, detectors: The optodes at their final positions.
        excitation: The model's excitation reading (5.5) of each pair, for unit sources.
        operator, fields, precision: What was really used.
        on_splines: Whether a coarser grid was used for the light, in place of `fields`.
        findings: What was noticed while the optodes were placed, or the optics fitted.
    """

    dtype = np.dtype(float)
    operator: str
    frequencies: Floats = np.zeros(1)
    omegas: Floats = np.zeros(1)
    on_splines = False
    patches: Patches | None = None
    has_excitation = True
    # (dyes, bands). One band and one dye have no names.
    spectra: Floats = np.ones((1, 1))
    band_names: tuple[str, ...] = ()
    dye_names: tuple[str, ...] = ()

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh | Domain,
        optics: Optics,
        sources: Optodes,
        detectors: Optodes | Pixels,
        *,
        emission: Optics | None = None,
        pairs: ArrayLike | None = None,
        operator: OperatorForm = "auto",
        fields: FieldSolver = "auto",
        precision: Precision = "double",
        approximate: bool = False,
    ) -> None:
        for name, value, choices in (
            ("operator", operator, OperatorForm),
            ("fields", fields, FieldSolver),
            ("precision", precision, Precision),
        ):
            if value not in get_args(choices):
                raise InputError(f"{name} must be one of {get_args(choices)}, not {value!r}")
        for name, given in (("sources", sources), ("detectors", detectors)):
            if not isinstance(given, Optodes | Pixels):
                raise InputError(
                    f"{name} must be Optodes, not {type(given).__name__}: pass Optodes(positions)"
                )
        self.domain = domain = mesh if isinstance(mesh, Domain) else Domain(mesh)
        self.pairs = _checked_pairs(pairs, len(sources), len(detectors))
        self.shape = (len(self.pairs), domain.size)
        self._choose_methods(operator, fields, len(sources), len(detectors))
        self._approximate = approximate and fields == "auto" and self.operator == "reciprocity"

        excited = Tissue(domain, optics)
        self._place(excited, sources, detectors)
        with collected() as findings:
            for coupling in self.couplings:
                if isinstance(coupling, Coupling):
                    coupling.report(domain.surface)
        self._asked_precision = precision
        self._illuminate(excited, emission)
        if unlit := np.count_nonzero(self._inverse[0] == 0):
            count = f"{unlit} of {len(self.pairs)} pairs, which cannot be used"
            findings.append(
                Finding(
                    "no-light", "note", f"The model's excitation is zero or negative for {count}"
                )
            )
            findings[-1].report()
        self.findings: tuple[Finding, ...] = tuple(findings)

    def at(
        self,
        optics: Optics,
        emission: Optics | None = None,
        optodes: tuple[Optodes, Optodes | Pixels] | None = None,
    ) -> Self:
        """A new model of the same pairs with other optics, and with the `optodes` moved."""
        model, tissue = self._copy(), Tissue(self.domain, optics)
        if optodes is not None:
            model._place(tissue, *optodes)
        model._illuminate(tissue, emission)
        return model

    def with_emission(self, emission: Optics | None) -> Self:
        """A new model with other optics at the emission. It shares the sources' fields."""
        model = self._copy()
        model._emit(emission)
        if self.patches:
            model.use_patches(self.patches.count)
        return model

    def with_emission_factor(self, factor: Floats | float) -> Self:
        """`with_emission`, for this model's mua at the emission times `factor`."""
        return self.with_emission(self.emitting.optics.scaled(np.asarray(factor).item()))

    @property
    def bands(self) -> Sequence["ForwardModel"]:
        """The model of each emission band."""
        return (self,)

    def _copy(self) -> Self:
        model = copy(self)
        if model.patches:
            model.operator, model.precision, model.patches = "solves", "double", None
        return model

    def _place(self, tissue: Tissue, sources: Optodes, detectors: Optodes | Pixels) -> None:
        launched = couple(tissue, sources)
        read = (
            detectors if isinstance(detectors, Pixels) else couple(tissue, _on_surface(detectors))
        )
        self.couplings, self.sources = (launched, read), launched.optodes
        self.detectors = read if isinstance(read, Pixels) else read.optodes

    def excitation_with(self, row: int, loads: csr_array, of_sources: bool) -> Phasors:
        """The excitation, if the sources or else the detectors had these loads.

        For the sources it holds only in a model whose emission has the excitation's optics.
        """
        if of_sources:
            return cast(Phasors, self._blocks[row].read(loads))
        lit, detection = (
            self._loads[row],
            Detection(
                self.domain,
                csr_array(loads / self.domain.node_volumes),
                self.pairs,
                len(self.sources),
            ),
        )
        return cast(Phasors, lit.scale * detection.read(lit.values))

    def _illuminate(self, excited: Tissue, emission: Optics | None) -> None:
        domain, (launched, read) = self.domain, self.couplings
        self.tissue, self.on_splines = excited, False
        self._source_loads = launched.source_loads(excited)
        solver, omegas = self._solver(excited), np.union1d(0.0, self.omegas)
        fields = fields_of(solver, self._source_loads, omegas, float)
        detection = Detection(domain, read.loads(excited), self.pairs, len(self.sources))
        readings = np.array([detection.read(U) for U in fields], dtype=complex)
        self.complex_excitation: Phasors = readings[-len(self.omegas) :]
        # On a mesh that is too coarse, light can be negative. Its amplitude would hide that.
        self.excitation = np.abs(self.complex_excitation[0]) * np.sign(readings[0].real)
        self._inverse = self._inverse_excitation()
        self.precision = self._choose_precision(self._asked_precision)
        del fields[: -len(self.omegas)]
        self._loads = [
            emission_loads(domain, fields.pop(0), self.operator, self.precision)
            for _ in self.omegas
        ]
        if emission is not None:
            solver.close()
        self._emit(emission, solver if emission is None else None)

    def _emit(self, emission: Optics | None, solver: Solver | None = None) -> None:
        self.emission_optics = emission and replace(emission, light=self.light)
        self.emitting = emitting = (
            Tissue(self.domain, self.emission_optics) if self.emission_optics else self.tissue
        )
        self._blocks = emission_blocks(
            self.domain,
            solver or self._solver(emitting),
            self.omegas,
            self._loads,
            self.couplings[1].loads(emitting),
            self.pairs,
            self.operator,
        )

    def _solver(self, tissue: Tissue) -> Solver:
        if self.omegas.any():
            return ModulatedSolver(tissue, self.fields)
        if self._approximate:
            sources, detectors = self._source_loads, self.couplings[1].loads(tissue)
            if splines := splines_if_better(tissue, sources, detectors, self._room):
                self.on_splines = True
                return splines
        return LightSolver(tissue, self.fields)

    @property
    def light(self) -> Light:
        """How the sources' light enters the body; see `Optics`."""
        return self.tissue.optics.light

    @property
    def points(self) -> Floats:
        """(owned unknowns, 3): where the entries of a yield lie."""
        return self.domain.points

    @property
    def blocks(self) -> Sequence[Block | Patches]:
        """For each frequency, the map from a yield to the emission, before it is normalised."""
        if not self._blocks:
            raise ValueError("this model has been closed")
        return [self.patches] if self.patches else self._blocks

    @property
    def products(self) -> Block | Patches:
        """The first of `blocks`."""
        return self.blocks[0]

    def use_patches(self, count: int) -> None:
        """Let so many patches stand for a camera's pixels, if that pays. Otherwise, none do."""
        exact, pixels, domain = self._blocks[0], self.detectors, self.domain
        if not (isinstance(exact, Solves) and isinstance(pixels, Pixels)):
            return
        if self.patches:
            self.patches.close()
        self.operator, self.precision, self.patches = "solves", "double", None
        cheaper = costs.patches_are_cheaper(domain.global_size, len(exact.lit), count, self._room)
        if cheaper and self._fits_single() and 0 < 2 * count <= len(pixels.nodes):
            self.patches = Patches(exact, (self.tissue, self.emitting), pixels, self.pairs, count)
            self.operator, self.precision = "patches", "single"

    @contextmanager
    def stored(self) -> Iterator[None]:
        """For very many products: inside the block none needs a solve, if the fields fit."""
        exact, domain, kept = self.products, self.domain, (self._blocks, self.patches)
        fits = 32 * domain.global_size * len(self.detectors) < self._room
        if isinstance(exact, Solves) and isinstance(self.detectors, Pixels):
            count, tissues = (
                min(costs.FIRST_PATCHES, len(self.detectors.nodes) // 2),
                (self.tissue, self.emitting),
            )
            if self._fits_single() and count >= INTERPOLATED_FROM:
                self.patches = Patches(exact, tissues, self.detectors, self.pairs, count)
        elif isinstance(exact, Solves) and fits:
            V = Stored.of(domain, exact.light.solve(self.couplings[1].loads(self.emitting)))
            self._blocks = [Reciprocity(domain, Stored.of(domain, exact.lit.copy()), V, self.pairs)]
        try:
            yield
        finally:
            if self.products is not exact:
                self.products.close()
            self._blocks, self.patches = kept

    def exact_matvec(self, h: Floats) -> Floats:
        """`matvec` without the patches."""
        return (self._inverse[0] * self._blocks[0].forward(h)).real

    def close(self) -> None:
        for block in (self.patches, *self._blocks):
            if block:
                block.close()
        self._blocks, self._loads = [], []

    def forward(self, row: int, z: Phasors | Floats) -> Phasors:
        """The ratios of a complex yield at the frequency `row`."""
        load = cast(Floats, z) if self.omegas[row] else z.real
        return self._inverse[row] * self.blocks[row].forward(load)

    def transposed(self, row: int, b: Phasors | Floats) -> Phasors:
        """The transpose of `forward`. Nothing is conjugated."""
        b = self._inverse[row] * b
        load = cast(Floats, b) if self.omegas[row] else b.real
        return cast(Phasors, self.blocks[row].adjoint(load))

    @contextmanager
    def focused(self, nodes: Bools) -> Iterator[None]:
        """Inside the `with` block, only these nodes need take part. That pays if they are few."""
        with ExitStack() as stack:
            for block in self.blocks:
                stack.enter_context(block.focused(nodes))
            yield

    def matvec(self, h: ArrayLike) -> Floats:
        """A h: the ratio of emission to excitation for each pair."""
        return self.forward(0, as_vector(h, self.shape[1], "h")).real

    def rmatvec(self, b: ArrayLike) -> Floats:
        """A' b, with the exact transpose of the discrete map."""
        return self.transposed(0, as_vector(b, self.shape[0], "b")).real

    def responses(self, shapes: csr_array, C: csr_array) -> Floats:
        """As `Operator.responses`, for continuous light."""
        return self.products.responses(shapes, csr_array(C * self._inverse[0].real))

    def __matmul__(self, h: ArrayLike) -> Floats:
        return self.matvec(h)

    @property
    def T(self) -> "LinearOperator":
        """A', for `model.T @ b`."""
        from scipy.sparse.linalg import LinearOperator

        return LinearOperator(self.shape[::-1], self.rmatvec, self.matvec, dtype=self.dtype)

    def simulate(
        self,
        h: Yield,
        noise: float = 0.0,
        seed: int = 0,
    ) -> Floats:
        """The ratios for a yield, each with Gaussian noise of `noise` times its size.

        `h` is an array, a `dolfinx.fem.Function`, or a function of x as for `interpolate`. The
        noise depends on the seed alone, and not on the number of ranks.
        """
        deviations = np.random.default_rng(seed).standard_normal(self.shape[0])
        return self.matvec(self._at_points(h)) * (1 + noise * deviations)

    def _at_points(self, h: Yield) -> ArrayLike:
        if not callable(h):
            return h
        function = self.domain.function(np.zeros(self.domain.size))
        function.interpolate(h)
        return function.x.array[: self.domain.size]

    def _choose_methods(self, operator: str, fields: str, sources: int, detectors: int) -> None:
        nodes, comm = self.domain.global_size, self.domain.comm
        self._room = room = comm.allreduce(memory() // ranks_on_this_machine(comm))
        if operator == "auto":
            cheaper = costs.reciprocity_is_cheaper(nodes, detectors, room)
            operator = "reciprocity" if cheaper else "solves"
        solves = sources + (detectors if operator == "reciprocity" else costs.PRODUCTS * sources)
        cheaper = costs.direct_is_cheaper(nodes, self.domain.dim, solves, room)
        direct = fields == "direct" or (fields == "auto" and cheaper)
        self.operator = operator
        self.fields: Method = "direct" if direct else "iterative"

    def _choose_precision(self, precision: str) -> str:
        if self.operator == "solves":
            return "double"
        fits = self._fits_single()
        if precision == "single" and not fits:
            raise InputError("the light spans too many decades for single precision; use double")
        return "single" if fits and precision != "double" else "double"

    def _fits_single(self) -> bool:
        lit = self.excitation[self.excitation > 0]
        return bool(lit.min() >= SINGLE_RANGE * lit.max())

    def _inverse_excitation(self) -> Phasors:
        lit = self.excitation > np.finfo(float).tiny
        if not lit.any():
            raise InputError(
                "the model's excitation is positive for no pair: the mesh is far too coarse for "
                "the optics. Check mesh.unit, mua and musp"
            )
        light = self.complex_excitation
        divisor = light if self.omegas.any() else cast(Phasors, light.real)
        return np.divide(1, divisor, out=np.zeros_like(divisor), where=lit & (light != 0))


def _on_surface(detectors: Optodes) -> Optodes:
    if detectors.placement != "surface":
        raise InputError(
            f"{detectors.origin}: detectors must lie on the surface. External ones are cameras, "
            "and need a [camera] section that gives their pixels"
        )
    return detectors


def _checked_pairs(pairs: ArrayLike | None, sources: int, detectors: int) -> Ints:
    if pairs is None:
        return np.indices((sources, detectors)).reshape(2, -1).T
    array = np.array(pairs)
    if array.ndim != 2 or array.shape[1] != 2 or not len(array) or array.dtype.kind not in "iu":
        raise InputError("pairs must be integers, in one row (source, detector) for each reading")
    if (array < 0).any() or (array >= (sources, detectors)).any():
        raise InputError(f"pairs count from 0, among {sources} sources and {detectors} detectors")
    return array
