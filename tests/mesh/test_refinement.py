"""The maps between a refined image mesh and the light's, against polynomials."""

import numpy as np
import pytest
from simplices import block

from fdot_prior.mesh.bisection import Bisection
from fdot_prior.mesh.refinement import RefinedMesh
from fdot_prior.mesh.window import gather_window


@pytest.fixture(scope="module", params=[2, 3])
def mesh(request):
    dim = request.param
    light = block((12,) * dim, (12.0,) * dim)
    inner = np.linalg.norm(light.points[:, :dim] - 4, axis=1) < 3
    cells = light.cells_at(inner)
    window = gather_window(light, cells)
    fine = Bisection.of(window.mesh)
    for _ in range(2):
        centres = fine.mesh.points[fine.mesh.cells, :dim].mean(axis=1)
        fine = fine.halved(np.linalg.norm(centres - 4, axis=1) < 1.3)
    return RefinedMesh(light, cells, inner, (window, fine))


def linear(points):
    return 1 + points @ (2, -3, 5)


def test_a_linear_function_goes_there_and_back(mesh):
    coarse, fine = linear(mesh.light.points), linear(mesh.domain.points)
    assert mesh.added.sum() > 50 and mesh.domain.volume < mesh.light.volume / 2
    assert mesh.interpolate(coarse) == pytest.approx(fine)
    inner = np.linalg.norm(mesh.light.points[:, : mesh.light.dim] - 4, axis=1) < 3
    assert mesh.sample(fine * mesh.inner) == pytest.approx(coarse * inner)
    assert mesh.on_whole(coarse) == pytest.approx(linear(mesh.whole.mesh.points))


def test_the_whole_mesh_fills_the_body_and_has_no_inner_surface(mesh):
    whole, dim = mesh.whole.mesh, mesh.light.dim
    assert whole.cell_volumes.sum() == pytest.approx(12**dim)
    on_a_side = np.isin(whole.points[:, :dim].round(9), (0, 12)).any(axis=1)
    assert (whole.on_boundary == on_a_side).all()


def test_the_load_keeps_the_amount_the_centre_and_the_spread(mesh):
    """The spread is what tells an inclusion's size, and linear interpolation would add to it."""
    fine, coarse = mesh.domain, mesh.light
    image = 1.0 * (np.linalg.norm(fine.points[:, : fine.dim] - 4.1, axis=1) < 1.2)
    for power in range(3):
        moments = [
            (domain.node_volumes * values) @ (domain.points[:, 0] - 4) ** power
            for domain, values in ((fine, image), (coarse, mesh.load(image)))
        ]
        assert moments[1] == pytest.approx(moments[0], rel=1e-9 if power < 2 else 0.04)


def test_an_image_beyond_the_window_keeps_its_amount(mesh):
    whole = mesh.whole.mesh
    image = np.random.default_rng(0).random(len(whole.points))
    amount = mesh.light.node_volumes @ mesh.load_whole(image)
    assert amount == pytest.approx(whole.node_volumes @ image, rel=1e-9)


def test_the_transpose_is_exact(mesh):
    rng = np.random.default_rng(0)
    image, values = rng.standard_normal(mesh.domain.size), rng.standard_normal(mesh.light.size)
    assert values @ mesh.load(image) == pytest.approx(image @ mesh.load_transposed(values), 1e-11)
