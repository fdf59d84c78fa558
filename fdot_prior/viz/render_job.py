"""The program of a `Renderer`. For each line of its input, it does the job and then deletes it."""

import gc
import os
import pickle
import sys
from importlib import import_module
from pathlib import Path


def main(job: Path) -> None:
    gc.set_threshold(50_000)  # Before the imports, which it shortens by a quarter.
    import numpy as np
    import pyvista
    from matplotlib.image import imsave

    from fdot_prior.viz.actors import add_scene, window_size
    from fdot_prior.viz.style import draw_unclaimed
    from fdot_prior.viz.web_scene import export_page

    for name in ("convergence", "excitation", "fit", "projection"):
        import_module(f"fdot_prior.viz.{name}")
    plotter = pyvista.Plotter(off_screen=True)
    while sys.stdin.readline():
        scene, (picture, *page), charts, suffixes = pickle.loads(job.read_bytes())
        plotter.window_size = window_size(scene)
        legend, labels = add_scene(plotter, scene)
        pixels = plotter.screenshot()
        top, bottom = np.flatnonzero((pixels < 255).any(axis=(1, 2)))[[0, -1]]
        imsave(picture, pixels[max(top - 20, 0) : bottom + 20])
        draw_unclaimed(charts, Path(), suffixes)
        if page:
            export_page(plotter, legend, labels, Path(page[0]))
            return  # Its server runs only once in a process.
        job.unlink()
        plotter.close()
        plotter = pyvista.Plotter(off_screen=True)
        gc.collect()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
    os._exit(0)  # The files are closed, and unloading VTK takes as long as a picture.
