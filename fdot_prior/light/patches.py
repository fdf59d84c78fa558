"""Reciprocity for cameras: a few hundred patches of the surface stand for all the pixels.

The ratio of emission to excitation is smooth on the surface. Each patch is a detector with a stored
field, and the ratio at a pixel is interpolated from those of the patches around it.
"""

from contextlib import AbstractContextManager

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.spatial import KDTree

from fdot_prior.arrays import Bools, Floats, Ints
from fdot_prior.backend.closing import Closeable
from fdot_prior.light.coupling import Pixels
from fdot_prior.light.operators import Reciprocity, Solves, Stored
from fdot_prior.light.tissue import Tissue
from fdot_prior.mesh.kriging import kriging, spread_evenly

# A patch averages this many nodes, since the value at one holds the mesh's own roughness.
AVERAGED, MESH_NUGGET = 48, 1e-4
INTERPOLATED_FROM = 24
# A patch is a single node where averaging would change the excitation by this share.
AVERAGING_ERROR = 0.5


class Patches(Closeable):
    """An approximation of `Solves` that solves nothing after its set-up. Collective."""

    def __init__(
        self,
        exact: Solves,
        tissues: tuple[Tissue, Tissue],
        pixels: Pixels,
        pairs: Ints,
        count: int,
    ) -> None:
        """`tissues` are those at the excitation and at the emission wavelength."""
        excited, emitting = tissues
        domain, points = excited.domain, excited.domain.surface.points
        self.count, seen = count, pixels.nodes
        chosen, gap = spread_evenly(points[seen], count)
        # Neighbours that follow each other are solved for together, which spares work.
        centres = seen[chosen[KDTree(points[seen[chosen]]).indices]]
        # All tables below have a row for each node or patch, and a column for each source.
        light = domain.total(excited.exitance @ (exact.lit / domain.node_volumes).T)
        self._to_nodes = kriging(points[centres], points[seen], INTERPOLATED_FROM, 4 * gap, 1e-10)
        self._to_pixels = _pixel_weights(pixels.points[:, seen], pairs, light[seen])

        averages = kriging(points, points[centres], AVERAGED, 2 * gap, MESH_NUGGET)
        in_view = abs(self._to_pixels).sum(axis=0).reshape(len(seen), -1)
        needed = abs(self._to_nodes).T @ in_view > 0
        changed = np.abs(averages @ light - light[centres]) > AVERAGING_ERROR * light[centres]
        uneven = (needed & changed).any(axis=1)
        single = csr_array((uneven * 1.0, (np.arange(count), centres)), averages.shape)
        averages = csr_array(diags_array(1.0 - uneven) @ averages + single)
        bright = averages @ light
        self._to_ratios = np.divide(1, bright, out=np.zeros_like(bright), where=bright > 0)

        fields = exact.light.solve(averages @ emitting.exitance, np.float32)
        every_pair = np.indices(bright.shape).reshape(2, -1).T[:, ::-1]
        lit = Stored.of(domain, exact.lit.astype(np.float32))
        self._stored = Reciprocity(domain, lit, Stored.of(domain, fields), every_pair)

    def focused(self, nodes: Bools) -> AbstractContextManager[None]:
        return self._stored.focused(nodes)

    def forward(self, h: Floats) -> Floats:
        ratios = self._stored.forward(h).reshape(self.count, -1) * self._to_ratios
        return self._to_pixels @ (self._to_nodes @ ratios).ravel()

    def responses(self, shapes: csr_array, C: csr_array) -> Floats:
        """C goes back to the patches first, so no shape has to visit the pixels."""
        sums, sources = (C @ self._to_pixels).tocoo(), self._to_ratios.shape[1]
        nodes, source = np.divmod(sums.col, sources)
        size = sources * C.shape[0], self._to_nodes.shape[0]
        sums = csr_array((sums.data, (source * C.shape[0] + sums.row, nodes)), size)
        sums = (sums @ self._to_nodes).tocoo()
        source, rows = np.divmod(sums.row, C.shape[0])
        entries = sums.data * self._to_ratios[sums.col, source], (rows, sums.col * sources + source)
        return self._stored.responses(
            shapes, csr_array(entries, (C.shape[0], self._to_ratios.size))
        )

    def adjoint(self, b: Floats) -> Floats:
        at_nodes = (b @ self._to_pixels).reshape(self._to_nodes.shape[0], -1)
        return self._stored.adjoint((self._to_nodes.T @ at_nodes * self._to_ratios).ravel())

    def close(self) -> None:
        self._stored.close()


def _pixel_weights(points: csr_array, pairs: Ints, light: Floats) -> csr_array:
    """From a table of ratios like `light`, flattened, to each pair's emission."""
    rows = points[pairs[:, 1]]
    entries = np.repeat(pairs[:, 0], np.diff(rows.indptr)) + rows.indices * np.intp(light.shape[1])
    weights = rows.data * light.ravel()[entries]
    return csr_array((weights, entries, rows.indptr), (len(pairs), light.size))
