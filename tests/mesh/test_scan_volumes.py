from pathlib import Path

import numpy as np
import pytest
from bodies import (
    assert_one_manifold_body,
    ball,
    ball_volume,
    ball_with_organ,
    scan_of,
    smallest_dihedral,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from fdot_prior.errors import InputError
from fdot_prior.findings import collected
from fdot_prior.io.volumes import read_volume
from fdot_prior.mesh.settings import MeshSettings
from fdot_prior.mesh.volume import Volume
from fdot_prior.workflow.scans import mesh_scan

ALONG = np.array([1, 0.35, 0.2]) / np.linalg.norm([1, 0.35, 0.2])


def meshed(scan, size=1.2, **keys):
    with collected() as findings:
        result = mesh_scan(MeshSettings(file=Path("scan.nii"), size=size, **keys), scan)
    return result.mesh, {finding.code: finding.severity for finding in findings}


def volume_of(mesh, label):
    return mesh.cell_volumes[mesh.cell_labels == label].sum()


def rod(points, radius, length):
    along = points @ ALONG
    return (abs(along - length / 2) < length / 2) & ball(points, radius, along[..., None] * ALONG)


@pytest.mark.parametrize(
    "axes",
    [0.5, [0.25, 0.25, 1.0], [-0.5, 0.5, 0.5], [[-0.5, 0.2, 0], [0, 0.4, 0.3], [0.1, 0, 0.9]]],
    ids=["cubic", "thick slices", "mirrored", "slanted"],
)
def test_a_ball_is_smooth_and_in_place_whatever_the_voxels(axes):
    mesh, findings = meshed(scan_of(ball_with_organ, 8, np.array(axes)))
    assert assert_one_manifold_body(mesh) == 2 and not findings
    assert np.linalg.norm(mesh.points[mesh.on_boundary], axis=1).std() < 0.15
    assert mesh.cell_volumes.sum() == pytest.approx(ball_volume(7), rel=0.02)
    assert volume_of(mesh, 5) == pytest.approx(ball_volume(3), rel=0.03)
    organ = mesh.points[mesh.cells[mesh.cell_labels == 5]].mean(axis=(0, 1))
    np.testing.assert_allclose(organ, (2, 1, 0), atol=0.1)
    assert np.median(mesh.cell_sizes) == pytest.approx(1.2, rel=0.05)


def test_the_volume_converges_at_second_order():
    scan, sizes = scan_of(lambda p: ball(p, 7), 7.5, 0.2), [2.4, 1.6, 1.1]
    errors = [1 - meshed(scan, size)[0].cell_volumes.sum() / ball_volume(7) for size in sizes]
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] == pytest.approx(2, abs=0.4)


@settings(max_examples=10)
@given(seed=st.integers(0, 999), blur=st.floats(0.8, 2), level=st.floats(-0.5, 0.3))
def test_any_sponge_gives_one_manifold_body_without_flat_cells(seed, blur, level):
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=(20, 20, 20)), blur)
    solid = noise > noise.mean() + level * noise.std()
    mesh, _ = meshed(Volume(solid.astype(np.float32), np.diag([0.5, 0.5, 0.5, 1])))
    assert_one_manifold_body(mesh)
    assert smallest_dihedral(mesh) > 8


def test_the_same_scan_gives_the_same_mesh():
    one, other = (meshed(scan_of(ball_with_organ, 8), 2.0)[0] for _ in range(2))
    for name in ("points", "cells", "cell_labels"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))


def test_a_tissue_thinner_than_the_cells_keeps_its_volume():
    scan = scan_of(lambda p: 1 * ball(p, 7) + (ball(p, 4.2) & ~ball(p, 3.8)), 8, 0.25)
    mesh, _ = meshed(scan, 1.5)
    assert volume_of(mesh, 2) == pytest.approx(ball_volume(4.2) - ball_volume(3.8), rel=0.05)
    radii = np.linalg.norm(mesh.points[mesh.cells[mesh.cell_labels == 2]].mean(axis=1), axis=1)
    assert np.abs(radii - 4).max() < 0.6


def test_a_paw_on_a_limb_thinner_than_the_cells_stays_on():
    scan = scan_of(
        lambda p: ball(p, 5) | rod(p, 0.25, 12) | ball(p, 2.5, 12 * ALONG), (15, 8, 6), 0.25
    )
    mesh, _ = meshed(scan)
    assert assert_one_manifold_body(mesh) == 2
    assert (mesh.points @ ALONG).max() > 14.2


def test_a_whisker_that_is_lost_is_mentioned():
    mesh, findings = meshed(scan_of(lambda p: ball(p, 5) | rod(p, 0.2, 16), (16, 7, 6), 0.2), 2.0)
    assert (mesh.points @ ALONG).max() < 13 and findings["scan-thin-parts"] == "note"


@pytest.mark.parametrize(
    ("radius", "expected"), [(0.8, {"scan-specks": "note"}), (2.5, {"scan-pieces": "doubtful"})]
)
def test_only_the_largest_piece_is_meshed(radius, expected):
    mesh, findings = meshed(
        scan_of(lambda p: ball(p, 7) | ball(p, radius, (-11, 0, 0)), (14, 8, 8))
    )
    assert findings == expected and mesh.points.min() > -7.3


def test_a_void_takes_the_tissue_round_it():
    mesh, findings = meshed(scan_of(lambda p: ball_with_organ(p) * ~ball(p, 1.5, (2, 1, 0)), 8))
    assert assert_one_manifold_body(mesh) == 2 and findings == {"scan-voids": "note"}
    assert volume_of(mesh, 5) == pytest.approx(ball_volume(3), rel=0.03)


def test_labels_that_are_not_tissue():
    scan = scan_of(lambda p: np.where(p[..., 2] < -5, 9, ball_with_organ(p)), 8)
    mesh, _ = meshed(scan, outside=(5, 9))
    assert assert_one_manifold_body(mesh) == 4 and set(mesh.cell_labels) == {1}
    underneath = mesh.points[np.linalg.norm(mesh.points[:, :2], axis=1) < 3, 2]
    assert underneath.min() == pytest.approx(-5, abs=0.25)


def test_air_need_not_be_label_zero():
    scan = scan_of(lambda p: np.where(ball(p, 7), 0, 255), 8)
    assert set(meshed(scan, 2.0, outside=255)[0].cell_labels) == {0}
    assert meshed(scan_of(lambda p: 1 + ball(p, 4), 6), 2.0)[1] == {"scan-filled": "note"}


RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("values", "keys", "cause"),
    [
        (lambda p: ball(p, 7) * RANDOM.normal(100, 5, p.shape[:3]).round(), {}, "grey scan"),
        (lambda p: ball(p, 7) * RANDOM.integers(1, 12, p.shape[:3]), {}, "grey scan"),
        (lambda p: (60 + 4 * p[..., 0] + p[..., 2] / 4).round(), {}, "grey scan"),
        (lambda p: np.exp(-np.sum(p**2, axis=-1) / 30), {}, "not whole numbers"),
        (lambda p: np.where(ball(p, 7), 40, -1000), {}, "CT scan"),
        (lambda p: 0 * p[..., 0], {}, "no tissue"),
        (lambda p: ball(p, 7)[:, :, 16:17], {}, "single slice"),
        (ball_with_organ, {"outside": (4,)}, "label 4, but the labels are 0, 1, 5"),
        (ball_with_organ, {"size": 30.0}, "mesh.unit"),
        (ball_with_organ, {"size": 1e-4}, "GB of memory"),
    ],
)
def test_what_cannot_be_meshed_is_refused_with_its_cause(values, keys, cause):
    with pytest.raises(InputError, match=f"scan.nii: .*{cause}"):
        meshed(scan_of(values, 8), **keys)


def test_digimouse(outside_data):
    folder = outside_data / "digimouse"
    mesh, findings = meshed(read_volume(folder / "digimouse_0.4mm.nii.gz"))
    assert not findings and smallest_dihedral(mesh) > 8
    labels, volumes = np.loadtxt(
        folder / "tissues.csv", delimiter=",", skiprows=1, usecols=(0, 7)
    ).T
    for label, volume in zip(labels[volumes > 150], volumes[volumes > 150], strict=True):
        assert volume_of(mesh, label) == pytest.approx(volume, rel=0.05)
