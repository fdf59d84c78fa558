import os
import shutil
import subprocess
import sys
from base64 import b64decode
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from looking import Page, svg_words, where_coloured
from matplotlib.colors import rgb_to_hsv, to_rgb
from matplotlib.image import imread
from synthetic_results import block, bump, make_result

from fdot_prior.analysis.result import NodalImage
from fdot_prior.case.figures import FigureSettings
from fdot_prior.errors import FdotError
from fdot_prior.inverse.sensitivity import POORLY_SEEN
from fdot_prior.io.output.results import RESULT_FILES, load_result, write_result
from fdot_prior.light.optodes import Optodes
from fdot_prior.viz import style
from fdot_prior.viz.colour_scale import ColourScale
from fdot_prior.viz.offscreen import Renderer
from fdot_prior.viz.optode_map import lay_flat
from fdot_prior.viz.pictures import draw_result
from fdot_prior.viz.scene import Scene
from fdot_prior.viz.setup_pictures import draw_outline_overlay, draw_setup
from fdot_prior.viz.window import view
from fdot_prior.workflow.examples import ring_optodes

MARKUP = "<script>alert('&')</script>"
PLAIN = block((10, 10, 10), 8)
BOX = replace(PLAIN, cell_labels=(PLAIN.points[PLAIN.cells, 0].mean(axis=1) > 5).astype(int))
SPOT = 1e-5 * bump(BOX, (5, 5, 5), 2.5)


@pytest.fixture
def no_renderer(monkeypatch):
    monkeypatch.setattr(sys, "executable", shutil.which("false"))
    monkeypatch.setenv("PATH", "")


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pictures")
    result = make_result(
        BOX,
        SPOT,
        truth=SPOT,
        sensitivity=BOX.points[:, 0] * POORLY_SEEN / 3,
        interrupted=True,
        warnings=[f"warning {MARKUP}"],
        verdict="bad",
        findings=[
            {"code": "a", "severity": "note", "message": "harmless"},
            {"code": "b", "severity": "bad", "message": f"finding {MARKUP}"},
        ],
        tissues=[{"label": 1, "name": f"tissue {MARKUP}", "volume": 500.0, "mean": 0.0}],
        settings={"data": {"file": f"file {MARKUP}"}, "figures": {"interactive": False}},
    )
    return folder, draw_result(result, folder)


def test_all_pictures_are_in_a_report_that_needs_no_other_file(drawn):
    folder, names = drawn
    assert set(names) == {file.name for file in folder.iterdir()} <= set(RESULT_FILES)
    links = Page(folder / "report.html").links
    assert all(link.startswith("data:") for link in links)
    embedded = {b64decode(link.partition(",")[2]) for link in links}
    for name in ("slices", "projection", "convergence", "fit", "scene"):
        assert (folder / f"{name}.png").read_bytes() in embedded


def test_the_report_states_the_result_and_keeps_text_as_text(drawn):
    page = Page(drawn[0] / "report.html")
    assert "script" not in page.tags
    for words in ("Interrupted", f"warning {MARKUP}", f"file {MARKUP}", "data.file", "1e-05"):
        assert words in page.text
    order = ("Verdict: bad", f"finding {MARKUP}", "harmless", "Inclusions", f"tissue {MARKUP}")
    assert sorted(order, key=page.text.index) == list(order)


def test_the_scene_shows_optodes_and_is_brightest_where_the_yield_is_highest(drawn):
    left_of_legend = imread(drawn[0] / "scene.png")[:, :1150, :3]
    hue, saturation, _ = np.moveaxis(rgb_to_hsv(left_of_legend), -1, 0)
    for colour in (style.SOURCE_COLOUR, style.DETECTOR_COLOUR):
        near = abs(hue - rgb_to_hsv(to_rgb(colour))[0]) < 0.03
        assert (near & (saturation > 0.2)).sum() > 300
    purple = np.argwhere((abs(hue - 0.78) < 0.08) & (saturation > 0.05))
    centre = tuple(np.quantile(purple, [0.02, 0.98], axis=0).mean(axis=0).astype(int))
    assert len(purple) > 3000
    assert 0.03 < hue[centre] < 0.17 and saturation[centre] > 0.5, "orange, within a purple ring"


def test_one_renderer_serves_job_after_job_and_outlives_a_crash(tmp_path, caplog):
    def scene_of(values):
        names = draw_result(make_result(BOX, values), tmp_path, renderer=renderer)
        assert "fit.png" in names
        return "scene.png" in names and (tmp_path / "scene.png").read_bytes()

    with Renderer() as renderer:
        first = scene_of(SPOT)
        assert scene_of(bump(BOX, (3, 3, 3), 2.5)) not in (False, first)
        renderer.begin(None, tmp_path / "scene.png")
        assert renderer.finish() == [] and "3D rendering failed" in caplog.text
        assert scene_of(SPOT) == first


def test_without_a_renderer_all_else_is_drawn_even_for_an_empty_image(
    tmp_path, no_renderer, caplog
):
    disc = block((10, 10), 6)
    history = {"misfit": [], "penalty": [], "inner_misfits": []}
    stopped = {"history": history, "inner_iterations": [], "misfit": None}
    result = make_result(disc, np.zeros(49), cameras=True, **stopped)
    names = draw_result(result, tmp_path)
    assert names == ["slices.png", "convergence.png", "fit.png", "report.html"]
    [warning] = caplog.messages
    assert "install" in warning
    assert "Nothing stands out" in Page(tmp_path / "report.html").text


def test_a_result_of_the_first_release_is_drawn_also_as_svg(tmp_path, no_renderer):
    result = load_result(Path(__file__).parents[1] / "io" / "result_format_1")
    result.summary["settings"]["figures"] = {"format": "svg", "range": [0, 0.7], "z": 1.0}
    names = draw_result(result, tmp_path)
    assert set(names) == {file.name for file in tmp_path.iterdir()} <= set(RESULT_FILES)
    assert {"Phantom, z = 1.0 mm", "0.7"} <= set(svg_words(tmp_path / "slices.svg"))
    text = Page(tmp_path / "report.html").text
    assert "Verdict" not in text and "Integrated yield" in text and "10.2" in text


def test_a_speck_does_not_set_the_colour_scale_but_the_user_does():
    values = bump(BOX, (5, 5, 5), 2.5)
    values[np.linalg.norm(BOX.points - (5, 5, 0), axis=1).argmin()] = 40
    scale = ColourScale.of(make_result(BOX, values))
    assert (scale.low, scale.high) == (0, 1)
    assert all(0.25 <= level < 0.8 for level in scale.levels)
    fixed = ColourScale.of(make_result(BOX, values, settings={"figures": {"range": [1, 5]}}))
    assert (fixed.low, fixed.high, fixed.levels) == (1, 5, (4, 3, 2))


def test_the_refined_image_is_the_one_that_is_drawn():
    fine = block((10, 10, 10), 12)
    refined = NodalImage(fine, 3 * bump(fine, (5, 5, 5), 2.5), np.ones(len(fine.points)), None)
    result = replace(make_result(BOX, SPOT), refined=refined)
    assert ColourScale.of(result).high == 3
    assert Scene.of(result, ColourScale.of(result)).values is refined.values


def test_the_setup_numbers_every_optode_of_five_rings(tmp_path, no_renderer):
    rings, _ = ring_optodes()
    sources = Optodes(rings.positions, ids=[f"S{k}" for k in range(79)] + ["$a$"])
    draw_setup(None, sources, None, tmp_path, suffixes=["svg"])
    words = svg_words(tmp_path / "setup.svg")
    assert set(sources.ids) <= set(words)
    assert "Sources, with the surface unrolled about z" in words


def test_optodes_on_a_plate_are_seen_from_above():
    plate = np.array([(x, 0.0, z) for x in range(-9, 10, 3) for z in range(-9, 10, 3)])
    flat = lay_flat(plate, middle=np.array([0, 7.0, 0]))
    assert not flat.unrolled
    np.testing.assert_array_equal(flat.places, plate[:, [0, 2]])


def test_numbers_that_have_no_room_are_counted(tmp_path):
    draw_setup(block((10, 10), 2), Optodes([(5, 0)] * 7), None, tmp_path, suffixes=["svg"])
    assert "(no room for 3 numbers)" in svg_words(tmp_path / "setup.svg")


def test_a_pdf_is_written_beside_the_png(tmp_path):
    suffixes = FigureSettings(format="pdf").suffixes
    names = draw_setup(block((10, 10), 2), None, None, tmp_path, suffixes=suffixes)
    assert [(tmp_path / name).read_bytes()[1:4] for name in names] == [b"PNG", b"PDF"]


def test_the_setup_shows_cameras(tmp_path):
    corners = [[(-9, 0, 0), (-9, 10, 0), (-9, 10, 10), (-9, 0, 10)]]
    names = draw_setup(BOX, None, None, tmp_path, cameras=([(-9, 5, 5)], [(1, 0, 0)], corners))
    assert names == ["setup.png", "setup_3d.png"]
    for name in names:
        assert len(where_coloured(tmp_path / name, style.CAMERA_COLOUR)) > 700


def test_the_setup_may_lack_a_mesh(tmp_path, no_renderer):
    assert draw_setup(None, None, None, tmp_path) == []
    assert draw_setup(None, make_result(BOX, SPOT).sources, None, tmp_path) == ["setup.png"]
    assert len(where_coloured(tmp_path / "setup.png", style.SOURCE_COLOUR))


def test_the_outline_is_neither_flipped_nor_transposed(tmp_path):
    silhouettes = np.zeros((1, 40, 40), dtype=bool)
    silhouettes[0, 2:10, 28:38] = True
    draw_outline_overlay(np.ones((1, 40, 40)), silhouettes, tmp_path / "outline.png")
    row, column = np.median(where_coloured(tmp_path / "outline.png", "#ffb000"), axis=0)
    assert row < 0.35 < 0.6 < column


@pytest.mark.skipif(sys.platform != "linux", reason="only X11 can lack a screen")
def test_a_window_needs_a_screen(monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    with pytest.raises(FdotError, match=r"no screen.*report\.html"):
        view(make_result(BOX, SPOT))


@pytest.mark.skipif(
    not (shutil.which("xvfb-run") and shutil.which("xdotool")), reason="needs xvfb-run and xdotool"
)
def test_the_window_opens_and_q_closes_it(tmp_path):
    write_result(make_result(BOX, SPOT), tmp_path)
    script = """
import subprocess
from fdot_prior.io.output.results import load_result
from fdot_prior.viz.window import view
press = "while xdotool search --sync --name fdot-prior mousemove 300 300 key q; do sleep 0.3; done"
user = subprocess.Popen(["sh", "-c", press])
view(load_result("."))
user.terminate()
print("closed")
"""
    command = ["xvfb-run", "-a", "timeout", "100", sys.executable, "-c", script]
    run = subprocess.run(command, cwd=tmp_path, env=os.environ, capture_output=True, text=True)
    assert "closed" in run.stdout, run.stderr
    assert "PyVistaDeprecationWarning" not in run.stderr
