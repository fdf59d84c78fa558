"""The maps between a refined image mesh and the light's, against polynomials."""

import numpy as np
import pytest
from simplices import block

from fdot_prior.mesh.refinement import ImageMesh, RefinedMesh


@pytest.fixture(scope="module", params=[2, 3])
def mesh(request):
    dim = request.param
    mesh = ImageMesh(block((8,) * dim, (8.0,) * dim))
    for _ in range(2):
        centres = mesh.domain.points[mesh.domain.cell_dofs, :dim].mean(axis=1)
        mesh = RefinedMesh(mesh, np.linalg.norm(centres - 4, axis=1) < 1.3)
    return mesh


def test_a_linear_function_goes_there_and_back(mesh):
    coarse, fine = (1 + domain.points @ (2, -3, 5) for domain in (mesh.light, mesh.domain))
    assert len(fine) > len(coarse) + 100
    assert mesh.interpolate(coarse) == pytest.approx(fine)
    assert mesh.sample(fine) == pytest.approx(coarse)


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


def test_the_transpose_is_exact(mesh):
    rng = np.random.default_rng(0)
    image, values = rng.standard_normal(mesh.domain.size), rng.standard_normal(mesh.light.size)
    assert values @ mesh.load(image) == pytest.approx(image @ mesh.load_transposed(values), 1e-11)
