"""The interactive window."""

import os
import subprocess
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

from fdot_prior.analysis.result import Result
from fdot_prior.errors import FdotError
from fdot_prior.viz.colour_scale import ColourScale
from fdot_prior.viz.scene import Scene
from fdot_prior.viz.style import GREY

if TYPE_CHECKING:
    import pyvista

# Xlib's own test. VTK would crash, or wait in a window that nobody can see.
_OPEN_DISPLAY = """
import ctypes, sys
xlib = ctypes.CDLL("libX11.so.6")
xlib.XOpenDisplay.restype = ctypes.c_void_p
sys.exit(not xlib.XOpenDisplay(None))
"""


def view(result: Result) -> None:
    """Show a result until its window is closed, with sliders for a threshold and a plane."""
    require_screen()
    import pyvista

    plotter = pyvista.Plotter(title="fdot-prior", window_size=[1200, 850])
    _fill_window(plotter, result)
    plotter.show()


def _fill_window(plotter: "pyvista.Plotter", result: Result) -> None:
    from fdot_prior.viz.actors import add_coloured, add_surroundings, as_grid

    mesh, values, scale = result.finest.mesh, result.finest.values, ColourScale.of(result)
    grid = as_grid(mesh, values=values)
    if mesh.dim == 2:
        add_coloured(plotter, grid, scale, lighting=False)
    else:

        def show(name: str, surface: "pyvista.DataSet", **options: bool) -> None:
            plotter.remove_actor(name)
            if surface.n_cells:
                add_coloured(plotter, surface, scale, name=name, reset_camera=False, **options)

        def show_level(level: float) -> None:
            show("isosurface", grid.contour([level]), smooth_shading=True)

        def show_plane(height: float) -> None:
            show("plane", grid.slice("z", origin=(0, 0, height)), lighting=False)

        low, high = scale.low, scale.high
        heights = mesh.points[mesh.vertices, 2]
        found = result.summary["inclusions"]
        at_peak = found[0]["center"][2] if found else heights[values[mesh.vertices].argmax()]
        _add_slider(
            plotter,
            0,
            f"Isosurface ({scale.words.unit})",
            show_level,
            (low, high),
            (low + high) / 2,
        )
        _add_slider(plotter, 1, "Plane z (mm)", show_plane, (heights.min(), heights.max()), at_peak)
    add_surroundings(plotter, Scene.of(result, scale), [])


def _add_slider(
    plotter: "pyvista.Plotter",
    row: int,
    title: str,
    action: Callable[[float], None],
    limits: tuple[float, float],
    start: float,
) -> None:
    height = 0.6 - 0.2 * row
    plotter.add_slider_widget(
        action,
        limits,
        value=start,
        title=title,
        pointa=(0.76, height),
        pointb=(0.97, height),
        color=GREY,
        fmt="%.3g",
        title_height=0.02,
        style="modern",
        slider_width=0.02,
        tube_width=0.005,
    )


def require_screen() -> None:
    if sys.platform != "linux":
        return
    display = os.environ.get("DISPLAY")
    probe = [sys.executable, "-I", "-c", _OPEN_DISPLAY]
    if not display or subprocess.run(probe, capture_output=True).returncode:
        cause = f"the display {display} cannot be opened" if display else "DISPLAY is not set"
        raise FdotError(
            f"There is no screen for a window: {cause}. Open report.html in a browser, or "
            "yield.vtu in ParaView, or log in with ssh -X."
        )
