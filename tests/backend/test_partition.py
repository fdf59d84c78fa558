"""Sharing a mesh out, against the mesh itself."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay

from fdot_prior.backend.partition import partition


@given(st.integers(0, 999), st.sampled_from([2, 3]), st.integers(1, 40))
def test_the_parts_make_up_the_mesh_and_agree_on_what_they_share(seed, dim, count):
    points = np.random.default_rng(seed).random((60, dim))
    cells = Delaunay(points).simplices
    parts = partition(cells, points, count)
    assert np.ptp([len(part.cells) for part in parts]) <= 1
    assert sorted(np.concatenate([part.given_cells for part in parts])) == [*range(len(cells))]

    owned = [part.given_nodes[: len(part.points) - len(part.ghosts)] for part in parts]
    in_order = np.concatenate(owned)
    owners = np.repeat(np.arange(count), [*map(len, owned)])
    assert sorted(in_order) == [*range(len(points))]
    for rank, part in enumerate(parts):
        assert np.array_equal(part.points[part.cells], points[cells[part.given_cells]])
        assert len(np.unique(part.cells)) == len(part.points)
        assert np.array_equal(in_order[part.ghosts], part.given_nodes[len(owned[rank]) :])
        assert np.array_equal(owners[part.ghosts], part.ghost_owners)
