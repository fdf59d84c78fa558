"""The forward model with pixels for detectors."""

from mpi4py import MPI

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fdot_prior import ForwardModel, Optics, Optodes, dot_test
from fdot_prior.instrument.camera.cameras import Cameras
from fdot_prior.instrument.camera.geometry import Camera, Shot
from fdot_prior.instrument.camera.settings import CameraSettings
from fdot_prior.mesh.domain import Domain
from fdot_prior.mesh.settings import MeshSettings
from fdot_prior.mesh.shapes import build_shape

OPTICS, EMISSION = Optics(0.03, 1.0), Optics(0.02, 0.8)
SOURCES = Optodes([[-8.0, 1.0, 2.0], [3.0, 7.0, -1.0]])


@pytest.fixture(scope="module")
def box():
    shape = MeshSettings(shape="box", lengths=(16.0, 14.0, 12.0), size=1.6)
    return Domain.distribute(MPI.COMM_SELF, build_shape(shape))


def front(side=8):
    """From +x, and wholly on the box's face."""
    return Camera((50, 0, 0), (-1, 0, 0), (0, 0, 1), (side, side), (10 / side, 10 / side))


def camera_model(box, shots, optics=OPTICS, **options):
    settings = CameraSettings(pixels=shots[0].camera.pixels, field_of_view=10)
    cameras = Cameras(SOURCES, shots, settings, box.surface)
    channels = cameras.channels(cameras.addresses())
    pixels, pairs = channels.detectors, channels.pairs
    return ForwardModel(box, optics, SOURCES, pixels, emission=EMISSION, pairs=pairs, **options)


def some_yield(box):
    return np.random.default_rng(0).uniform(0, 0.1, box.size)


def test_both_forms_pass_the_dot_test_and_agree(box):
    pinhole = Camera((30, -40, 20), (-3, 4, -2), (0, 0, 1), (8, 8), (1.0, 1.0), focal_length=20)
    shots = [Shot(0, front()), Shot(0, pinhole), Shot(1, pinhole)]
    solves, stored = (camera_model(box, shots, operator=form) for form in ("solves", "reciprocity"))
    assert dot_test(solves) < 1e-12
    assert dot_test(stored) < 1e-12
    h = some_yield(box)
    g = solves.matvec(h)
    assert_allclose(stored.matvec(h), g, rtol=1e-10)
    assert_allclose(stored.rmatvec(g), solves.rmatvec(g), rtol=1e-9)


def test_a_pixel_agrees_with_a_point_detector_at_its_surface_point(box):
    # Seen from +x with z up, y grows along a row and z falls down a column.
    centres = 1.25 * (np.arange(8) - 3.5)
    fibres = Optodes([[8.0, y, -z] for z in centres for y in centres])
    # Little scattering, so that the mesh resolves a point.
    optics = Optics(0.03, 0.7)
    expected = ForwardModel(box, optics, SOURCES, fibres, emission=EMISSION)
    model = camera_model(box, [Shot(0, front()), Shot(1, front())], optics, operator="solves")
    assert_allclose(model.excitation, expected.excitation, rtol=1e-9)
    assert_allclose(model.matvec(some_yield(box)), expected.matvec(some_yield(box)), rtol=1e-9)


@pytest.mark.parametrize(("side", "form"), [(8, "reciprocity"), (64, "solves")])
def test_fields_are_stored_only_for_few_pixels(box, side, form):
    model = camera_model(box, [Shot(0, front(side)), Shot(1, front(side))])
    assert (model.operator, model.shape[0]) == (form, 2 * side**2)
