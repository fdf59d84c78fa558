import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from looking import CHROMIUM, offline_tab, where_coloured
from synthetic_results import block, bump, make_result

from fdot_prior.findings import collected
from fdot_prior.viz.colour_scale import ColourScale
from fdot_prior.viz.offscreen import render_scene, wants_web_page
from fdot_prior.viz.scene import Scene

ORANGE = "#e87a20"


def wait_for(look):
    for _ in range(30):
        if (seen := look()) is not None:
            return seen
        time.sleep(0.5)
    pytest.fail("the page did not get there")


@pytest.mark.skipif(not CHROMIUM, reason="needs chromium")
def test_the_scene_turns_in_a_browser_with_no_network(tmp_path):
    pytest.importorskip("trame_pyvista")
    box = block((10, 10, 10), 8)
    result = make_result(box, bump(box, (7.5, 2.5, 5), 1.8))
    scene = replace(Scene.of(result, ColourScale.of(result)), sources=None)
    assert render_scene(scene, tmp_path / "scene.png", web_page=True) == ["scene.png", "scene.html"]

    def column_of_spot(at_most=1.0):
        # The legend is in the top right corner.
        pixels = where_coloured(tab.screenshot(), ORANGE)
        columns = pixels[pixels[:, 0] > 0.3, 1]
        return np.median(columns) if len(columns) > 100 and np.median(columns) < at_most else None

    with offline_tab(tmp_path / "profile") as tab:
        tab.call(
            "Emulation.setDeviceMetricsOverride",
            width=800,
            height=600,
            deviceScaleFactor=1,
            mobile=False,
        )
        tab.call("Network.enable")
        tab.call("Page.navigate", url=(tmp_path / "scene.html").as_uri())
        wait_for(lambda: tab.evaluate("document.querySelector('canvas')?.width"))
        assert wait_for(column_of_spot) > 0.55
        assert "Yield 0.75 /mm" in tab.evaluate("document.body.innerText")
        tab.drag((40, 300), (760, 300))
        wait_for(lambda: column_of_spot(at_most=0.45))
        asked = [
            e["params"]["request"]["url"] for e in tab.events if "request" in e.get("params", ())
        ]
    assert {url.partition(":")[0] for url in asked} - {"data", "blob"} == {"file"}


def test_without_the_extra_only_a_request_for_the_page_is_a_finding(monkeypatch):
    monkeypatch.setitem(sys.modules, "trame_pyvista", None)
    with collected() as findings:
        assert not wants_web_page(None) and not findings
        assert not wants_web_page(True)
    assert [(f.severity, "trame-pyvista" in f.message) for f in findings] == [("note", True)]
