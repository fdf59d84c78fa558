import numpy as np
import pytest
from numpy.testing import assert_allclose
from pydantic import ValidationError
from skins import cylinder

from fdot_prior.errors import InputError
from fdot_prior.instrument.camera.settings import CameraSettings
from fdot_prior.instrument.camera.shots import beam_sources, plan_shots
from fdot_prior.instrument.camera.view import look_all
from fdot_prior.light.optodes import Optodes

SOURCES = Optodes([(25, 0, 5), (0, 25, -5)], ids=["7", "b"])
BEAM = {"origin": (-60, 4, 2), "direction": (2, 0, 0)}
VIEW = {"position": (90, 0, 0), "look_at": (0, 0, 0)}


def camera(**keys):
    return CameraSettings(**{"pixels": (64, 64), "field_of_view": 52} | keys)


def stage(**keys):
    return {"distance": 100} | keys


def assert_shots(shots, sources, positions):
    assert [shot.source for shot in shots] == sources
    assert_allclose([shot.camera.position for shot in shots], positions, atol=1e-9)


@pytest.mark.parametrize(
    ("rotation", "sources", "positions"),
    [
        (stage(angles=[0, 90]), [0, 1], [(100, 0, 0), (0, 100, 0)]),
        (stage(angles=2), [0, 1], [(100, 0, 0), (-100, 0, 0)]),
        (stage(angles=[0, 90], axis=(0, 0, -3)), [0, 1], [(100, 0, 0), (0, -100, 0)]),
        (stage(angles=[0, 90], axis=(1, 0, 0)), [0, 1], [(0, 100, 0), (0, 0, 100)]),
        (stage(angles=[0, 90], axis=(0, 1, 0)), [0, 1], [(100, 0, 0), (0, 0, -100)]),
        (stage(from_source=0, center=(25, 25, 1)), [0, 1], [(25, -75, 1), (-75, 25, 1)]),
        (
            stage(from_source=[180, 90]),
            [0, 0, 1, 1],
            [(-100, 0, 0), (0, 100, 0), (0, -100, 0), (-100, 0, 0)],
        ),
    ],
)
def test_cameras_turn_by_the_right_hand_rule_and_face_the_center(rotation, sources, positions):
    settings = camera(rotation=rotation)
    shots = plan_shots(settings, SOURCES)
    assert_shots(shots, sources, positions)
    for shot in shots:
        assert_allclose(shot.camera.project(settings.rotation.center), (31.5, 31.5))


def test_a_lone_source_is_seen_from_every_angle():
    shots = plan_shots(camera(rotation=stage(angles=2)), Optodes([(1, 2, 3)]))
    assert_shots(shots, [0, 0], [(100, 0, 0), (-100, 0, 0)])


@pytest.mark.parametrize("keys", [{}, {"from_source": 180}])
def test_beams_turn_with_the_camera(keys):
    beams = [BEAM, BEAM | {"origin": (-60, 0, 9)}]
    settings = camera(rotation=stage(angles=[0, 90], **keys), beams=beams)
    sources = beam_sources(settings)
    assert_allclose(
        sources.positions, [(-60, 4, 2), (-60, 0, 9), (-4, -60, 2), (0, -60, 9)], atol=1e-9
    )
    assert_allclose(sources.directions, [(1, 0, 0)] * 2 + [(0, 1, 0)] * 2, atol=1e-9)
    assert_shots(plan_shots(settings, sources), [0, 1, 2, 3], [(100, 0, 0)] * 2 + [(0, 100, 0)] * 2)


def test_listed_views_are_ordered_source_by_source():
    above = {"position": (0, 0, 90), "direction": (0, 0, -1), "up": (0, 1, 0), "sources": [7]}
    settings = camera(views=[VIEW, above], pixels=(8, 4), field_of_view=(16, 4))
    shots = plan_shots(settings, SOURCES)
    assert_shots(shots, [0, 0, 1], [(90, 0, 0), (0, 0, 90), (90, 0, 0)])
    assert_allclose(shots[1].camera.project((7, 1.5, 0)), (7, 0), atol=1e-12)
    assert beam_sources(settings) is None


def test_a_pinhole_magnifies_by_focal_length_over_distance():
    lens = {"projection": "pinhole", "focal_length": 45, "pixel_size": 0.1, "field_of_view": None}
    shot = plan_shots(camera(views=[VIEW], **lens), SOURCES)[0]
    assert_allclose(shot.camera.project((0, 2, 1)), (31.5 + 10, 31.5 - 5))


def test_three_rings_share_sixteen_views_and_use_most_pixels():
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    rings = [(25 * np.cos(a), 25 * np.sin(a), z) for z in (-12, 0, 12) for a in angles]
    shots = plan_shots(camera(rotation=stage(from_source=180)), Optodes(np.round(rings, 6)))
    views = look_all(shots, *cylinder(25, 50), 80)
    assert (len(views), len(set(views))) == (48, 16)
    assert sum(view.usable.sum() for view in views) > 150_000


def test_toast_cameras_face_their_sources(outside_data):
    lines = (outside_data / "toast/circle200_8x8x3_z0.qm").read_text().splitlines()
    sources, external = (
        Optodes(rows[:, :3], placement="beam", directions=rows[:, 3:])
        for rows in (np.loadtxt(lines[4:12]), np.loadtxt(lines[14:22]))
    )
    shots = plan_shots(camera(), sources, external, np.array([(k, k) for k in range(8)]))
    assert_shots(shots, list(range(8)), -sources.positions)
    assert_allclose([shot.camera.axes[2] for shot in shots], -sources.directions, atol=1e-6)


def test_a_source_without_a_view_is_reported(caplog):
    plan_shots(camera(views=[VIEW | {"sources": [7]}]), SOURCES)
    assert "1 of the 2 sources; the first is b" in caplog.text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "no views"),
        ({"views": [VIEW | {"sources": [1]}]}, "view 1: optodes has no source '1'"),
        ({"rotation": stage(angles=3)}, "3 angles cannot be paired with the 2 sources"),
        ({"rotation": stage(from_source=0, center=(25, 0, 0))}, "source 7 .* along the axis"),
        ({"views": [VIEW], "pixels": (10**5, 10**5)}, "past the limit"),
    ],
)
def test_an_impossible_plan_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        plan_shots(camera(**keys), SOURCES)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"projection": "pinhole"}, "focal_length"),
        ({"up": (0, 0, 0)}, "cannot be zero"),
        ({"views": [{"position": (1, 2, 3)}]}, "direction or look_at"),
        ({"views": [VIEW], "rotation": stage(angles=2)}, "either views or rotation"),
        ({"rotation": stage()}, "give angles"),
        ({"rotation": stage(angles=2, from_source=0)}, "only to turn beams"),
        ({"binning": 65}, "binning"),
        ({"simulate": {"read_noise": 2}}, "needs full_scale"),
    ],
)
def test_contradictory_keys_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        camera(**keys)
