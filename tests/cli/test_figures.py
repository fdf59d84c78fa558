"""`[figures]`, and the report of a time series, from the command line."""

from pathlib import Path

import nibabel
import numpy as np
import pytest
from lab import run, sets, simulate, succeed, write_rows
from looking import Page, svg_words
from matplotlib.image import imread

pytestmark = pytest.mark.usefixtures("in_the_lab")

BOX = ("mesh.shape=box", "mesh.lengths=[30, 30, 6]", "mesh.size=3", "phantom=")


@pytest.fixture(autouse=True)
def no_3d_view(monkeypatch):
    monkeypatch.setattr("fdot_prior.viz.offscreen._wrappers", lambda: [["false"]])


def write_scan(file, corner):
    """A white disc of radius 15 mm, if the corner is at -20."""
    x, y, _ = np.indices((41, 41, 3)) - 20
    affine = nibabel.affines.from_matvec(np.eye(3), (corner, corner, -1))
    nibabel.save(nibabel.Nifti1Image(100 * (np.hypot(x, y) < 15).astype("i2"), affine), file)


@pytest.mark.parametrize("command", ["check --no-figures", "reconstruct"])
@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (["figures.range=[0.1, 0]"], "the low end and then a higher one"),
        (["figures.format=jpg"], "'svg'"),
        (["figures.z=0"], "a 2D mesh is drawn whole"),
        ([*BOX, "figures.z=[0, 9]"], "at 9 mm misses the mesh, which reaches from -3 to 3"),
        (["figures.scan=far.nii"], "far.nii: the scan covers 0% of the mesh"),
    ],
)
def test_what_cannot_be_drawn_is_refused_before_the_solve(command, keys, cause):
    write_scan("far.nii", corner=500)
    outcome = run(f"{command} case.toml --out out {sets(*keys)}")
    assert (outcome.status, cause in outcome.err) == (2, True), outcome.err
    assert not Path("out").exists()


def test_a_time_series_has_one_report_on_one_scale_over_the_scan(monkeypatch):
    monkeypatch.setattr("fdot_prior.viz.pictures.draw_result", lambda *_: [])  # of each frame
    write_scan("ct.nii", corner=-20)
    for name, value in (("<b>early.csv", 0.02), ("late.csv", 0.2)):
        write_rows(name, simulate(f"phantom.spheres.1.value={value}"))
    keys = ['data.file=["<b>early.csv", "late.csv"]', "data.times=[0, 90]", "phantom="]
    keys += ["figures.scan=ct.nii", "figures.format=svg", "figures.range=[0, 0.2]"]
    succeed(f"reconstruct case.toml --out out {sets(*keys)}")

    page = Page(Path("out/report.html"))
    assert "b" not in page.tags and "1-<b>early" in page.text
    assert {"Time (s)", "Inclusions", "Label 2"} <= set(svg_words("out/curves.svg"))
    assert "Frame 2, 90 s" in svg_words("out/frames.svg")
    red, green, blue, _ = np.moveaxis(imread("out/frames.png"), -1, 0)
    hot = np.argwhere((red > 0.9) & (green > 0.6) & (blue < 0.75))[:, 1] / red.shape[1]
    assert np.sum(hot < 0.4) == 0 and np.sum((hot > 0.4) & (hot < 0.8)) > 2000
    # On black, only the scan is white between the black corners of the first frame.
    rows, columns = np.nonzero((red + green + blue)[:, : red.shape[1] // 3] == 0)
    assert len(rows) > 10_000 and red[int(np.median(rows)), int(np.median(columns))] > 0.9
