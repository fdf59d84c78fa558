"""The same body, however its mesh is written, gives the same image."""

from pathlib import Path

import meshio
import nibabel
import numpy as np
import pytest
from lab import (
    LESION,
    disc,
    image,
    reconstruct,
    sets,
    simulate,
    succeed,
    summary,
    write_gmsh,
    write_optodes,
    write_rows,
)

pytestmark = pytest.mark.usefixtures("in_the_lab")

# Rounding decides which of two equal edges is halved, so these images are not refined.
EXACT = "solver.priorconditioner=cholesky", "image.refine=0"


@pytest.fixture
def exact_image():
    reconstruct(*EXACT)
    return image()


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-3 * expected.max())


def test_the_lesion_is_found():
    result = summary("clean")
    assert result["error"] < 0.35
    assert result["inclusions"][0]["center"][:2] == pytest.approx(LESION, abs=0.5)
    around, lesion = (tissue["mean"] for tissue in result["tissues"])
    assert lesion > 20 * around
    assert result["warnings"] == []


@pytest.mark.parametrize(("unit", "scale"), [("cm", 0.1), ("m", 0.001)])
@pytest.mark.parametrize("optodes_in_mm", [True, False])
def test_units(exact_image, unit, scale, optodes_in_mm):
    points, cells = disc()
    write_gmsh("disc.msh", points, cells, scale)
    write_optodes(1.0 if optodes_in_mm else scale)
    reconstruct(*EXACT, f"mesh.unit={unit}")
    assert_same(image(), exact_image)
    np.testing.assert_allclose(meshio.read("out/yield.vtu").points, scale * points, atol=1e-12)


def test_second_order_cells_and_unused_nodes_keep_their_places(exact_image):
    corners, cells = disc()
    sides = np.sort(cells[:, [(0, 1), (1, 2), (2, 0)]], axis=2).reshape(-1, 2)
    edges, edge_of_side = np.unique(sides, axis=0, return_inverse=True)
    points = np.vstack([corners, corners[edges].mean(axis=1), [(99, 99, 7)]])
    cells = np.hstack([cells, len(corners) + edge_of_side.reshape(-1, 3)])
    order = np.random.default_rng(0).permutation(len(points))
    write_gmsh("disc.msh", points[order], order.argsort()[cells])

    reconstruct(*EXACT)
    expected = np.concatenate([exact_image, exact_image[edges].mean(axis=1), [0]])
    assert_same(image(), expected[order])
    np.testing.assert_array_equal(meshio.read("out/yield.vtu").points, points[order])


@pytest.mark.parametrize("optode_z", [0.0, 40.0])
def test_a_2d_mesh_may_lie_at_any_height(exact_image, optode_z):
    points, cells = disc()
    write_gmsh("disc.msh", points + np.array([0, 0, 40]), cells)
    write_optodes(z=optode_z)
    result = reconstruct(*EXACT)
    assert_same(image(), exact_image)
    assert result["inclusions"][0]["center"] == pytest.approx([*LESION, 40], abs=0.5)
    assert nibabel.load("out/yield.nii.gz").affine[2, 3] == 40


def test_the_most_particular_optics_key_wins():
    general = simulate("optics.mua=0.03", "optics.emission.mua=0.01")
    by_region = [
        f"optics.region.{label}.{key}"
        for label in (1, 2)
        for key in ("mua=0.03", "emission.mua=0.01")
    ]
    np.testing.assert_allclose(simulate("optics.emission.mua=0.5", *by_region), general)


def test_optics_act_on_their_own_tissue_and_wavelength():
    plain = simulate("data.noise=")
    emitted = simulate("data.noise=", "optics.region.2.emission.mua=0.08") / plain
    np.testing.assert_allclose(emitted[:, 2], 1)
    assert emitted[:, 3].max() < 0.9
    both = (simulate("optics.region.2.mua=0.08") / plain)[:, 2].reshape(16, 16)
    assert both[1, 9] < 0.7 < 0.99 < both[9, 9]  # through the lesion, and far from it


@pytest.mark.parametrize(
    ("formula", "at_1_4"), [("keijzer", 2.74), ("haskell", 2.95), ("groenhuis", 3.25)]
)
def test_zeta_by_formula_or_value(formula, at_1_4):
    np.testing.assert_allclose(
        simulate(f"optics.zeta={formula}"), simulate(f"optics.zeta={at_1_4}"), rtol=5e-3
    )


def test_a_label_sharpens_the_lesion_and_its_border_alone_does_no_harm():
    x, y = np.meshgrid(*2 * [np.arange(-20, 20, 0.5)], indexing="ij")
    scan = 1.0 + (np.hypot(x - LESION[0], y - LESION[1]) < 4)
    affine = nibabel.affines.from_matvec(0.5 * np.eye(3), (-20, -20, 0))
    nibabel.save(nibabel.Nifti1Image(scan[..., None], affine), "scan.nii.gz")
    write_gmsh("disc.msh", *disc(24))
    write_rows("data.csv", simulate("data.noise=0.1"))
    keys = "data.noise=0.1", "prior.tissues=false"
    plain = reconstruct(*keys)
    assert reconstruct("data.noise=0.1")["true_error"] < 0.95 * plain["true_error"]
    for anatomy in ("true", "scan.nii.gz"):
        guided = reconstruct(*keys, f"prior.anatomy={anatomy}")
        assert guided["error"] < 0.35
        assert guided["true_error"] < 1.1 * plain["true_error"]


def test_check_takes_a_mesh_alone():
    said = succeed("check disc.msh --out seen")
    assert "469 nodes" in said and "labels 1, 2" in said
    assert "Still missing: optics.mua and optics.musp" in said
    assert "Still missing: optodes.sources" in said
    assert Path("seen/setup.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("overrides", "warning"),
    [
        (["optics.mua=0.3", "optics.musp=5"], "too coarse"),
        (["optics.mua=1", "optics.musp=20"], "zero or negative"),
        (["optics.musp=0.05"], "Diffusion does not hold in 100 %"),
    ],
)
def test_check_warns(overrides, warning):
    assert warning in succeed(f"check case.toml --no-figures {sets(*overrides)}")


def test_a_mesh_in_two_halves_gives_the_image_of_the_whole(exact_image):
    points, cells = disc()
    right = points[cells, 0].mean(axis=1) > LESION[0]
    write_gmsh("disc.msh", np.vstack([points, points]), cells + len(points) * right[:, None])
    reconstruct(*EXACT)
    np.testing.assert_array_equal(meshio.read("out/yield.vtu").points, np.vstack([points, points]))
    used = np.unique(cells + len(points) * right[:, None])
    assert_same(image()[used], exact_image[used % len(points)])
    on_cut = np.intersect1d(cells[right], cells[~right])
    np.testing.assert_array_equal(image()[on_cut], image()[on_cut + len(points)])


@pytest.mark.parametrize("penalty", ["tv", "perona-malik"])
def test_a_border_beside_the_lesion_draws_it_into_no_spike(penalty):
    x, _ = np.meshgrid(*2 * [np.arange(-20, 20, 0.5)], indexing="ij")
    affine = nibabel.affines.from_matvec(0.5 * np.eye(3), (-20, -20, 0))
    nibabel.save(nibabel.Nifti1Image(1.0 + (x > LESION[0] + 2)[..., None], affine), "scan.nii.gz")
    write_rows("data.csv", simulate("data.noise=0.05"))
    keys = "data.noise=0.05", "prior.tissues=false", f"prior.penalty={penalty}"
    assert reconstruct(*keys, "prior.anatomy=scan.nii.gz")["inclusions"][0]["peak"] < 2 * 0.05
