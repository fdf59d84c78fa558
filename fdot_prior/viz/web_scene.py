"""scene.html: the 3D view in one file that turns in a browser, by PyVista's own export."""

import asyncio
from html import escape
from pathlib import Path

import pyvista

from fdot_prior.viz.rulers import Labels, screen_axes

# The viewer fills the element of class "content", and without one clears the whole page.
_OVERLAY = """\
<div class="content"></div>
<div id="legend" style="position: fixed; top: 1rem; right: 1rem; z-index: 10; padding: .5rem 1rem;
  font: 15px/1.6 system-ui, sans-serif; color: #1c2329; background: #fffd; pointer-events: none">
{rows}<small>Drag to turn, scroll to zoom,<br>Shift and drag to move.</small></div>
<script>document.title = "The image in 3D"</script>
"""
# Left alone, the viewer would fetch its icon from the internet.
_ICON = "https://kitware.github.io/vtk-js/icon/"
_OFFLINE = """<head><meta http-equiv="Content-Security-Policy"
  content="default-src data: blob: 'unsafe-inline' 'unsafe-eval'">"""
_ROW = '<span style="color: {}">&#11044;</span> {}<br>\n'


def export_page(
    plotter: pyvista.Plotter, legend: list[tuple[str, str]], labels: Labels, path: Path
) -> None:
    """The export drops text, so the legend is laid over it as HTML, and labels become shapes."""
    from trame_pyvista.jupyter import launch_server

    _carve(plotter, labels)
    plotter.disable_parallel_projection()
    plotter.reset_camera()  # It then turns about the body.

    async def export() -> str:
        # The export needs its server to run, though nobody connects. It ends with this process.
        await launch_server(host="127.0.0.1").ready
        return plotter.trame.export_html(None).read()

    offline = asyncio.run(export()).replace("<head>", _OFFLINE, 1).replace(_ICON, "data:,")
    page, end, rest = offline.rpartition("</body>")
    rows = "".join(_ROW.format(colour, escape(text)) for text, colour in legend)
    path.write_text(page + _OVERLAY.format(rows=rows) + end + rest, "utf-8")


def _carve(plotter: pyvista.Plotter, labels: Labels) -> None:
    """Flat letters that face the first view."""
    to_space = 0.03 * plotter.camera.parallel_scale * screen_axes(plotter.camera)
    words = pyvista.PolyData()
    for text, position in labels:
        letters = pyvista.Text3D(text, depth=0, center=(0, 0, 0))
        letters.points = letters.points[:, :2] @ to_space + position
        words = words.append_polydata(letters)
    plotter.add_mesh(words, color="black", lighting=False)
