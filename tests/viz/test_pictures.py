import os
import shutil
import subprocess
import sys
from base64 import b64decode
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.colors import rgb_to_hsv, to_rgb
from matplotlib.image import imread
from synthetic_results import block, bump, make_result

from fdot_prior.analysis.inclusions import POORLY_SEEN
from fdot_prior.errors import FdotError
from fdot_prior.io.output.results import RESULT_FILES, write_result
from fdot_prior.viz import style
from fdot_prior.viz.pictures import draw_result
from fdot_prior.viz.setup_pictures import draw_outline_overlay, draw_setup
from fdot_prior.viz.window import view

MARKUP = "<script>alert('&')</script>"
PLAIN = block((10, 10, 10), 8)
BOX = replace(PLAIN, cell_labels=(PLAIN.points[PLAIN.cells, 0].mean(axis=1) > 5).astype(int))
SPOT = 1e-5 * bump(BOX, (5, 5, 5), 2.5)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def where_coloured(path, colour):
    """(row, column), from 0 to 1, of the pixels that have this hue, however they are shaded."""
    hue, saturation, value = np.moveaxis(rgb_to_hsv(imread(path)[..., :3]), -1, 0)
    close = abs(hue - rgb_to_hsv(to_rgb(colour))[0]) < 0.02
    return np.argwhere(close & (saturation > 0.5) & (value > 0.2)) / hue.shape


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
        settings={"data": {"file": f"file {MARKUP}"}},
    )
    return folder, draw_result(result, folder)


def test_all_pictures_are_in_a_report_that_needs_no_other_file(drawn):
    folder, names = drawn
    assert set(names) == {file.name for file in folder.iterdir()} <= set(RESULT_FILES)
    links = Page(folder / "report.html").links
    assert all(link.startswith("data:") for link in links)
    embedded = {b64decode(link.partition(",")[2]) for link in links}
    for name in ("slices", "convergence", "fit", "scene"):
        assert (folder / f"{name}.png").read_bytes() in embedded


def test_the_report_states_the_result_and_keeps_text_as_text(drawn):
    page = Page(drawn[0] / "report.html")
    assert "script" not in page.tags
    for words in ("Interrupted", f"warning {MARKUP}", f"file {MARKUP}", "data.file", "1e-05"):
        assert words in page.text


@pytest.mark.parametrize("colour", [style.SOURCE_COLOUR, style.DETECTOR_COLOUR, "#fdca26"])
def test_the_scene_shows_optodes_and_translucent_shells_left_of_the_legend(drawn, colour):
    picture = imread(drawn[0] / "scene.png")[:, :1150, :3]
    hue, saturation, _ = np.moveaxis(rgb_to_hsv(picture), -1, 0)
    assert ((abs(hue - rgb_to_hsv(to_rgb(colour))[0]) < 0.03) & (saturation > 0.2)).sum() > 300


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
