"""Patches of the surface in place of a camera's pixels, against a solve for each source."""

from mpi4py import MPI

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from least_squares import distance

from fdot_prior import ForwardModel, Optics, Optodes, SolverSettings, dot_test, reconstruct
from fdot_prior.instrument.camera.cameras import Cameras
from fdot_prior.instrument.camera.geometry import Camera, Shot
from fdot_prior.instrument.camera.settings import CameraSettings
from fdot_prior.inverse import patch_choice
from fdot_prior.light import costs
from fdot_prior.mesh.domain import Domain
from fdot_prior.mesh.kriging import kriging, spread_evenly
from fdot_prior.mesh.settings import MeshSettings
from fdot_prior.mesh.shapes import build_shape

# The last source shines on the face that the camera sees.
SOURCES = Optodes([[-4.0, 3, 3], [-4, -3, 0], [-4, 2, -4], [4, -6, 6]])


@pytest.fixture(autouse=True)
def worth_it(monkeypatch):
    monkeypatch.setattr(costs, "patches_are_cheaper", lambda *_: True)
    monkeypatch.setattr(patch_choice, "FIRST_PATCHES", 80)


def slab_model(comm=MPI.COMM_SELF):
    shape = MeshSettings(shape="box", lengths=(8.0, 16.0, 16.0), size=1.0)
    slab = Domain.distribute(comm, build_shape(shape))
    camera = Camera((50, 0, 0), (-1, 0, 0), (0, 0, 1), (48, 48), (0.3, 0.3))
    shots = [Shot(source, camera) for source in range(len(SOURCES))]
    cameras = Cameras(
        SOURCES, shots, CameraSettings(pixels=(48, 48), field_of_view=14), slab.surface
    )
    channels = cameras.channels(cameras.addresses())
    options = {"emission": Optics(0.015, 0.8), "pairs": channels.pairs}
    return ForwardModel(slab, Optics(0.02, 1.0), SOURCES, channels.detectors, **options)


@pytest.fixture(scope="module")
def model():
    return slab_model()


def blob(model, x, width):
    return 0.1 * np.exp(-((model.points - [x, 1, -1]) ** 2).sum(axis=1) / (2 * width**2))


def require_agreement(model):
    h, errors = blob(model, -1, 1.0), []
    for count in (20, 100):
        model.use_patches(count)
        assert (model.operator, model.precision) == ("patches", "single")
        errors.append(distance(model.matvec(h), model.exact_matvec(h)))
    assert errors[1] < min(0.02, errors[0] / 2)
    assert dot_test(model, dot=model.domain.dot) < 1e-5


@given(st.integers(0, 1000))
def test_kriging_follows_a_wave_on_a_sphere_in_any_order(seed):
    points = np.random.default_rng(seed).standard_normal((600, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    chosen, gap = spread_evenly(points, 100)
    assert np.array_equal(points[::-1][spread_evenly(points[::-1], 100)[0]], points[chosen])
    wave = np.sin(points @ [2, 1, 0])
    estimate = kriging(points[chosen], points, 24, 4 * gap, 1e-10) @ wave[chosen]
    assert estimate == pytest.approx(wave, abs=0.01)


def test_patches_approach_the_pixels_and_have_an_exact_transpose(model):
    require_agreement(model)
    assert model.at(Optics(0.03, 1.0)).operator == "solves"


@pytest.mark.parametrize(
    ("x", "width", "settings", "operator"),
    [
        (-1.0, 1.0, {}, "patches"),
        (4.0, 0.4, {}, "solves"),
        (-1.0, 1.0, {"method": "paper"}, "solves"),
    ],
    ids=["deep", "at the surface", "paper"],
)
def test_patches_are_kept_only_where_they_lose_little(model, x, width, settings, operator):
    model = model.at(Optics(0.02, 1.0))
    g = model.simulate(blob(model, x, width), noise=0.03)
    image = reconstruct(model, g, 0.03, solver=SolverSettings(max_outer=5, **settings))
    assert image.term.measurement.model.operator == operator
    # Dye that is thinner than a cell is fitted poorly, and the verdict must then say so.
    assert image.misfit < 0.1 or (width < 1 and image.misfit < 0.2 and image.verdict != "good")
