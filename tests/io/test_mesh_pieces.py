"""Meshes that are not joined, and meshes that include their air."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_files import block, lines

from fdot_prior import findings
from fdot_prior.errors import InputError
from fdot_prior.io.case_file import load_case
from fdot_prior.io.layout import case_layout
from fdot_prior.io.meshes.reader import read_mesh


def write(folder, points, cells, labels):
    keyword = {3: "Triangles", 4: "Tetrahedra"}[cells.shape[1]]
    (path := folder / "a.mesh").write_text(
        f"Vertices\n{len(points)}\n{lines(points, '{row} 0')}"
        f"{keyword}\n{len(cells)}\n{lines(np.column_stack([cells + 1, labels]))}End\n"
    )
    return path


def side_by_side(folder, *parts):
    """Each part keeps its own nodes, and they are labelled 1, 2, ..."""
    offsets = np.cumsum([0, *(len(points) for points, _ in parts)])
    cells = [cells + offset for (_, cells), offset in zip(parts, offsets, strict=False)]
    labels = np.repeat(np.arange(len(parts)) + 1, [len(c) for c in cells])
    return write(folder, np.vstack([points for points, _ in parts]), np.vstack(cells), labels)


def placed(n, side, corner, dim=3):
    points, cells = block(n, dim)
    return points * side / n + corner, cells


def read(path, **options):
    with findings.collected() as found:
        mesh = read_mesh(path, **options)
    return mesh, {finding.code: finding.severity for finding in found}


@pytest.mark.parametrize("dim", [2, 3])
def test_layers_that_touch_are_merged_and_every_node_keeps_a_value(tmp_path, dim):
    lower, upper = placed(2, 2, [0, 0, 0], dim), placed(2, 2, [2 + 1e-5, 0, 0], dim)
    mesh, found = read(side_by_side(tmp_path, lower, upper))
    assert found == {"mesh-nodes-merged": "note"}
    np.testing.assert_array_equal(mesh.points, np.vstack([lower[0], upper[0]]))
    assert len(mesh.vertices) == 5 * 3 ** (dim - 1)
    assert np.count_nonzero(~mesh.on_boundary[mesh.vertices]) == 3
    linear = mesh.points @ [1, 10, 100]
    np.testing.assert_allclose(mesh.on_all_nodes(linear[mesh.vertices]), linear, atol=2e-5)


@settings(max_examples=10)
@given(seed=st.integers(0, 2**16), dim=st.sampled_from([2, 3]))
def test_cells_with_nodes_of_their_own_become_one_body(tmp_path_factory, seed, dim):
    points, cells = block(3, dim)
    rng = np.random.default_rng(seed)
    points[:, :dim] += rng.uniform(-0.1, 0.1, (len(points), dim))
    own = rng.permutation(cells.size).reshape(cells.shape)
    loose = np.empty((cells.size, 3))
    loose[own] = points[cells]
    mesh, found = read(write(tmp_path_factory.mktemp("mesh"), loose, own, np.ones(len(own), int)))
    assert (len(mesh.vertices), set(found)) == (len(points), {"mesh-nodes-merged"})
    np.testing.assert_array_equal(mesh.points[mesh.cells], points[cells])


@pytest.mark.parametrize(
    "second",
    [
        placed(4, 0.15, [1.2, 1.1, 1.3]),  # Inside, and finer.
        placed(1, 1.5, [1, 1, 1]),  # Inside, with one node in common.
        placed(3, 4, [4, 0, 0]),  # Against it, with only the corners in common.
        (placed(4, 4, [4, -4, 0])[0] * [1, -1, 1], block(4)[1]),  # The other diagonals.
    ],
)
def test_pieces_that_cannot_be_merged_are_named(tmp_path, second):
    with pytest.raises(InputError, match=r"in 2 pieces .*label 2.*BooleanFragments"):
        read_mesh(side_by_side(tmp_path, block(4), second))


@pytest.mark.parametrize(("side", "severity"), [(2, "doubtful"), (0.2, "note")])
def test_pieces_that_lie_apart_are_reported(tmp_path, side, severity):
    _, found = read(side_by_side(tmp_path, block(4), placed(1, side, [6, 0, 0])))
    assert found == {"mesh-in-pieces": severity}


def test_a_face_that_is_joined_only_in_part_is_reported(tmp_path):
    points, cells = block(2)
    # The last block is mirrored, so that it fits the first but not the third.
    parts = [(points + corner, cells) for corner in ([0, 0, 0], [2, 0, 0], [2, 2, 0])]
    parts.append((points * [1, -1, 1] + [0, 4, 0], cells))
    _, found = read(side_by_side(tmp_path, *parts))
    assert found.keys() == {"mesh-nodes-merged", "mesh-not-joined"}


def body_in_air(folder, air=0, low=1, high=5):
    points, cells = block(6)
    centres = points[cells].mean(axis=1)
    return write(
        folder, points, cells, np.where(((centres > low) & (centres < high)).all(1), 1, air)
    )


def test_the_air_is_left_out(tmp_path):
    path = body_in_air(tmp_path)
    assert read(path)[1] == {"mesh-may-include-air": "note"}
    mesh, found = read(path, outside=[0])
    assert (len(mesh.points), len(mesh.vertices), found) == (7**3, 5**3, {})
    assert mesh.cell_volumes.sum() == pytest.approx(4**3)
    with pytest.raises(InputError, match="label 3, but its labels are 0, 1"):
        read_mesh(path, outside=[3])
    with pytest.raises(InputError, match="leaves no cell"):
        read_mesh(path, outside=[0, 1])


def test_a_phantom_with_an_inclusion_is_not_taken_for_air(tmp_path):
    assert read(body_in_air(tmp_path, low=2, high=4))[1] == {}


@pytest.mark.parametrize(("depth", "codes"), [(1, ["mesh-includes-air"]), (0, []), (0.4, [])])
def test_optodes_on_the_border_of_the_air(tmp_path, depth, codes):
    path = body_in_air(tmp_path, air=9)
    (table := tmp_path / "optodes.csv").write_text(f"x,y,z\n2,3,{depth}\n{6 - depth},3.3,2.5\n")
    case = load_case(path, [f"optodes.sources={table}", f"optodes.detectors={table}"])
    with findings.collected() as found:
        case_layout(case, read_mesh(path))
    assert [finding.code for finding in found] == codes
    assert all("mesh.outside = [9]" in finding.message for finding in found)
