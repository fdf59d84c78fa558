"""Other projects' files, and data that this code did not make."""

import numpy as np
import pytest
from lab import reconstruct, run, simulate

pytestmark = pytest.mark.usefixtures("in_the_lab")

MOUSE = "nirfast/mouse_head_3d"


@pytest.mark.parametrize(
    ("file", "status", "words"),
    [
        ("meshes/box.msh", 0, "358 nodes"),
        ("meshes/circle_blob.msh", 0, "21,280 triangles"),
        ("meshes/cuubat.msh", 0, "419 nodes"),
        ("meshes/cyl-w-voids-two-mats.inp", 0, "labels 1, 2"),
        ("meshes/mesh.mesh", 0, "224 tetrahedra"),
        ("meshes/quadratic_sphere_tet.msh", 0, "722 tetrahedra"),
        ("meshes/troublesome_mesh.vtk", 0, "the problem is 2D"),
        ("meshes/3d_surface_1.inp", 2, "only a surface"),
        ("toast/cyl2.msh", 0, "9,043 nodes"),
        ("toast/vox32_2blobs.msh", 2, "voxel"),
        ("nirfast/fl/cylinder_fl", 0, "16 sources"),
    ],
)
def test_check_on_a_mesh_alone(outside_data, file, status, words):
    outcome = run(f"check '{outside_data / file}' --no-figures")
    assert outcome.status == status
    assert words in outcome.out + outcome.err


@pytest.mark.parametrize("folder", ["fl", "circle_fl_legacy"])
def test_a_nirfast_set_brings_optics_optodes_and_links(outside_data, folder):
    mesh = f"mesh.file={outside_data / 'nirfast' / folder / 'circle2000_86_fl.node'}"
    own = [mesh, "optics=", "optodes=", "phantom.spheres.1.radius=10"]
    assert len(simulate(*own)) == 240
    result = reconstruct(*own, "data.file=made/data.csv")
    assert result["error"] < 0.4


def test_simulate_agrees_with_toast(outside_data):
    ours = simulate(case=outside_data / "toast/case.toml")[:, 2]
    theirs = (outside_data / "toast/fmod_real_direct.fem").read_text().strip("[] \n").split()
    gap = (np.log(ours) - np.array(theirs, dtype=float)).reshape(80, 80)
    gap -= gap.mean(axis=0)
    gap -= gap.mean(axis=1, keepdims=True)
    assert gap.std() <= 0.02


@pytest.mark.parametrize(("noise", "bound"), [("0.01", 0.28), ("", 0.25)])
def test_the_cylinder_from_an_independent_code(outside_data, noise, bound):
    result = reconstruct(f"data.noise={noise}", case=outside_data / "cylinder/case.toml")
    assert result["error"] <= bound
    assert len(result["inclusions"]) == 3


@pytest.mark.parametrize(
    ("anatomy", "contrast"), [("false", 2), ("true", 3), ("Mouse_head_example.mha", 2)]
)
def test_the_mouse_glows_in_its_tumour(outside_data, anatomy, contrast):
    result = reconstruct(f"prior.anatomy={anatomy}", case=outside_data / MOUSE / "case.toml")
    assert result["misfit"] <= 1.01 * 0.15
    head, _, *tumour = result["tissues"]
    means, volumes = ([part[key] for part in tumour] for key in ("mean", "volume"))
    assert np.average(means, weights=volumes) >= contrast * head["mean"]


def test_two_sources_in_a_mouse_by_photon_transport(outside_data):
    result = reconstruct(case=outside_data / "mouse/glow/case.toml")
    found = sorted(result["inclusions"], key=lambda each: each["amount"])
    assert [each["amount"] for each in found] == pytest.approx([1e9, 2e9], rel=0.1)
    offsets = np.array([each["center"] for each in found]) - [(13, 51, 9.5), (22.5, 66, 9)]
    assert np.linalg.norm(offsets, axis=1).max() < 0.5 and result["verdict"] == "good"


def test_a_probe_under_the_tissues_glow_by_photon_transport(outside_data):
    result = reconstruct("image.refine=0", case=outside_data / "mouse/two-filters/case.toml")
    tumour = max(result["inclusions"], key=lambda each: each["amount"])
    assert tumour["amount"] == pytest.approx(0.575, rel=0.2)
    assert np.linalg.norm(np.subtract(tumour["center"], (22.5, 66, 9))) < 1
    assert result["amount"] < 1.2 * tumour["amount"]
    assert result["dyes"][1]["amount"] < 200, "no unseen organ holds an absurd level"
