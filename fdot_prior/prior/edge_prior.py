"""An edge-preserving penalty on a DOLFINx mesh, as Algorithm 3 needs it."""

from functools import cached_property

from mpi4py import MPI  # noqa: F401  (must load before DOLFINx and PETSc)

import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from fdot_prior.arrays import Bools, Floats
from fdot_prior.backend.closing import Closeable
from fdot_prior.backend.linear import LinearSolver
from fdot_prior.errors import InputError
from fdot_prior.forms import penalty as forms
from fdot_prior.mesh.domain import Domain
from fdot_prior.mesh.grid import PixelGrid
from fdot_prior.prior import priorconditioners
from fdot_prior.prior.cell_penalty import CellPenalty, NodePenalty
from fdot_prior.prior.frozen import FrozenEdgePrior
from fdot_prior.prior.laplacian import WEAKEST_LINK, WeightedLaplacian
from fdot_prior.solver.inner import Priorconditioner
from fdot_prior.solver.operator import Operator

# Without a threshold, T is this share of the image's peak, per `EdgePrior.length`.
RELATIVE_THRESHOLD = {"tv": 1e-3, "perona-malik": 0.02, "perona-malik-exp": 0.15, "tikhonov": 1.0}
# Of the contrast term: Z as a share of the peak, and its width in lengths.
CONTRAST_KNEE, CONTRAST_WIDTH = 0.2, 3.0
# Multigrid's coarsest level and Cholesky need a definite matrix, even where constants are handled.
DIAGONAL_SHIFT = 1e-10


class EdgePrior(Closeable):
    """R(f), the integral of r(|grad f|), for piecewise linear f.

    An image is a NumPy array of the values that this rank owns, which lie at `points`. Every
    method is collective. `close`, or the end of a `with` block, frees the last priorconditioner.

    Args:
        mesh: A `dolfinx.mesh.Mesh` of intervals, triangles or tetrahedra. Or the shape of an array
            with 1 to 3 axes: an image is then `array.ravel()`, and lengths are in pixels.
        penalty: "tv", "perona-malik", "perona-malik-exp" or "tikhonov".
        threshold: T, the slope below which an edge counts as noise. By default it follows the
            image's peak.
        priorconditioner: "auto", "boomeramg", "gamg" or "cholesky".
        boundary: "free", or "zero" to hold f at zero on the boundary.
        weight: A cell-wise constant Function that multiplies r; lower it where edges are likely.
        sharpen: Adds `forms.contrast` to "tv", for compact regions on a dark ground. It needs
            `Rules()`.
    """

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh | Domain | tuple[int, ...],
        penalty: str = "tv",
        threshold: float | None = None,
        *,
        priorconditioner: str = "auto",
        boundary: str = "free",
        weight: fem.Function | None = None,
        sharpen: bool = False,
    ) -> None:
        if penalty not in forms.PENALTIES:
            raise InputError(f"penalty must be one of {list(forms.PENALTIES)}, not {penalty!r}")
        if boundary not in ("free", "zero"):
            raise InputError(f'boundary must be "free" or "zero", not {boundary!r}')
        if threshold is not None and not 0 < threshold < np.inf:
            raise InputError(f"threshold must be positive, not {threshold}")
        if sharpen and penalty != "tv":
            raise InputError('sharpen is for the penalty "tv" alone')
        if isinstance(mesh, tuple):
            mesh = PixelGrid(mesh)
        self._domain = domain = mesh if isinstance(mesh, Domain) else Domain(mesh)
        self.method = priorconditioners.resolve(priorconditioner)
        if self.method == "none":
            raise InputError(
                'EdgePrior has no priorconditioner "none". For plain LSQR, call '
                "lagged_diffusivity with priorconditioned=False"
            )
        self._penalty, self._threshold = penalty, threshold
        self.relative_threshold = RELATIVE_THRESHOLD[penalty]
        self._free = ~domain.on_boundary if boundary == "zero" else None
        self._solver: LinearSolver | None = None
        self._M: PETSc.Mat | None = None

        if weight is None:
            weight = fem.Function(domain.cell_space)
            weight.x.array[:] = 1.0
        elif not isinstance(weight, fem.Function) or weight.function_space.mesh != domain.mesh:
            raise InputError("the edge weight must be a dolfinx.fem.Function on the same mesh")
        elif domain.sum(~(np.isfinite(weight.x.array) & (weight.x.array >= 0))):
            raise InputError("the edge weight must be finite and not negative in every cell")
        self._weight = weight
        # The contrast term draws yield together, and even the weakest edges must hold against it.
        self.contrast_weight = sharpen * -domain.max(-weight.x.array)

    @property
    def points(self) -> Floats:
        """(owned unknowns, 3): where the entries of an image lie."""
        return self._domain.points

    @cached_property
    def length(self) -> float:
        """The scale of detail: a fiftieth of the side of a cube with the mesh's volume."""
        return self._domain.volume ** (1 / self._domain.dim) / 50

    def dot(self, x: Floats, y: Floats) -> float:
        return self._domain.dot(x, y)

    def norm(self, f: Floats) -> float:
        return self.dot(self._domain.node_volumes * f, f) ** 0.5

    @cached_property
    def movable(self) -> Bools:
        """The nodes that the boundary condition leaves free."""
        return np.ones(self._domain.size, dtype=bool) if self._free is None else self._free

    def threshold(self, f: Floats) -> float:
        """The T that is used at f."""
        peak = self._domain.max(np.abs(f))
        return self._threshold or self.relative_threshold * peak / self.length or 1.0

    def value(self, f: Floats) -> float:
        """R(f)."""
        R = self.frozen(f, 0.0)
        return R.value(f) + self._edges.value_at_zero(R.T)

    def frozen(self, f: Floats, softness: float) -> FrozenEdgePrior:
        """R with the T and Z that suit f, and with T at least `softness` peak / length."""
        peak, own = self._domain.max(np.abs(f)), self.threshold(f)
        T, Z = max(own, softness * peak / self.length), CONTRAST_KNEE * peak or 1.0

        def contrast(u: Floats) -> Floats:
            return self.contrast_weight * self._nodes.shares(u, Z, CONTRAST_WIDTH * self.length)

        terms = self._edges, contrast if self.contrast_weight else None
        return FrozenEdgePrior(
            self.laplacian, *terms, self._set_up, T, self.length, own == T, self.movable
        )

    def matrix(self, f: Floats) -> PETSc.Mat:
        """M_f, as a new PETSc matrix."""
        c = self._diffusivity(f)
        links = self.laplacian.links(c)
        return self.laplacian.matrix(links, self.laplacian.diagonal(links))

    def priorconditioner(self, f: Floats) -> Priorconditioner:
        """The inverse of M_f, valid until the next call."""
        if self.contrast_weight:
            raise InputError("sharpen=True needs a warm start: pass rules=Rules()")
        return self._invert(self._diffusivity(f))

    def factor(self, f: Floats) -> Operator:
        """L = sqrt(c_f) grad, with L'L = M_f. Every rank gets the whole of L f."""
        if self._free is not None:
            raise InputError('boundary="zero" needs the priorconditioned method')
        comm, G = self._domain.comm, self._gradient
        x, y = G.createVecs()
        mine = slice(*y.getOwnershipRange())
        root = np.sqrt(self._diffusivity(f)).repeat(self._domain.dim)

        def forward(image: Floats) -> Floats:
            x.array[:] = self._domain.function(image).x.array[: len(image)]
            G.mult(x, y)
            return root * y.array if comm.size == 1 else np.hstack(comm.allgather(root * y.array))

        def backward(slopes: Floats) -> Floats:
            y.array[:] = root * slopes[mine]
            G.multTranspose(y, x)
            return self._domain.owned_values(x.array)

        return Operator((y.getSize(), len(f)), forward, backward)

    def close(self) -> None:
        if self._solver is not None:
            self._solver.close()
        if self._M is not None:
            self._M.destroy()

    @cached_property
    def laplacian(self) -> WeightedLaplacian:
        return WeightedLaplacian(self._domain)

    @cached_property
    def _edges(self) -> CellPenalty:
        return CellPenalty(self._domain, self._penalty, self._weight)

    @cached_property
    def _nodes(self) -> NodePenalty:
        return NodePenalty(self._domain)

    @cached_property
    def _gradient(self) -> PETSc.Mat:
        from dolfinx.fem.petsc import assemble_matrix

        domain = self._domain
        q = ufl.TestFunction(fem.functionspace(domain.mesh, ("DG", 0, (domain.dim,))))
        volume = ufl.CellVolume(domain.mesh)
        gradient = assemble_matrix(fem.form(forms.scaled_gradient(domain.trial, q, volume)))
        gradient.assemble()
        return gradient

    def _diffusivity(self, f: Floats) -> Floats:
        return self._edges.diffusivity(f, self.threshold(f))

    def _invert(self, c: Floats) -> Priorconditioner:
        # Any multiple of M^-1 would do for tau = 0; PETSc's tolerances expect entries near one.
        scale, free = self._domain.max(c) or 1.0, self._free
        links = self.laplacian.links(np.maximum(c / scale, WEAKEST_LINK))
        diagonal = self.laplacian.diagonal(links)
        diagonal *= 1 + DIAGONAL_SHIFT if free is None else np.where(free, 1, 1e12)
        solver = self._set_up(self.laplacian.matrix(links, diagonal))
        if free is not None:
            return Priorconditioner(lambda p: free * solver.solve(free * p) / scale)
        return Priorconditioner(lambda p: solver.solve(p) / scale, np.ones(self._domain.size))

    def _set_up(self, M: PETSc.Mat) -> LinearSolver:
        """Its inverse, in place of the last one."""
        self.close()
        self._M = M
        self._solver = priorconditioners.build(self.method, M)
        return self._solver
