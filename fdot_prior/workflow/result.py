"""The `Result` that users get: the stored numbers, with their pictures."""

import os
from base64 import b64encode
from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from fdot_prior.analysis import result as plain
from fdot_prior.errors import InputError
from fdot_prior.io.output import results

if TYPE_CHECKING:
    import pyvista
    from matplotlib.figure import Figure

    from fdot_prior.viz.slices import Slicer


class Result(plain.Result):
    __doc__ = plain.Result.__doc__

    def plot(self, picture: str = "slices") -> "Figure":
        """One of the result folder's pictures, by its name, as a Matplotlib Figure.

        Args:
            picture: "slices", "fit" or "convergence"; and where the result has them,
                "projection", "excitation", "optics", "lifetime" or "dyes".
        """
        from fdot_prior.viz.pictures import charts, images

        drawings, figures = images(self._slicer) | charts(self), list["Figure"]()
        if picture not in drawings:
            raise InputError(f"there is no picture {picture!r}; choose from {', '.join(drawings)}")
        drawings[picture](figures.append)
        return figures[0]

    def plot_3d(self, plotter: "pyvista.Plotter | None" = None) -> "pyvista.Plotter":
        """The view of `scene.png`, in a new or a given Plotter. Its `show()` opens it."""
        import pyvista

        from fdot_prior.viz.actors import add_scene, window_size
        from fdot_prior.viz.scene import Scene

        scene = Scene.of(self, self._slicer.scale, self._slicer.anatomy)
        plotter = plotter or pyvista.Plotter(window_size=window_size(scene))
        add_scene(plotter, scene)
        return plotter

    def to_pyvista(self) -> "pyvista.UnstructuredGrid":
        """The finest image, in mm, with the arrays `yield`, `sensitivity` and any others."""
        from fdot_prior.viz.actors import as_grid

        image = self.finest
        others = {name: getattr(image, name) for name in ("sensitivity", "baseline", "truth")}
        grid = as_grid(image.mesh, **{"yield": image.values}, **others)
        if image.mesh.cell_labels is not None:
            grid.cell_data["label"] = image.mesh.cell_labels
        grid.set_active_scalars("yield")
        return grid

    def _repr_html_(self) -> str:
        from fdot_prior.viz.report import notebook_view

        return notebook_view(self, b64encode(self.plot()._repr_png_()).decode())  # type: ignore[attr-defined]

    @cached_property
    def _slicer(self) -> "Slicer":
        """With the case's scan, if its files are still in place."""
        from fdot_prior.case.sections import Case
        from fdot_prior.viz.slices import Slicer
        from fdot_prior.workflow.inputs import Inputs

        settings = self.summary.get("settings", {})
        case = Case.model_validate(
            {k: settings[k] for k in ("mesh", "prior", "figures") if k in settings}
        )
        files = [case.mesh.file, case.prior.anatomy, case.figures.scan]
        in_place = all(file.exists() for file in files if isinstance(file, Path))
        inputs, keys = Inputs(case), case.figures
        if not (in_place and keys.scan):
            return Slicer(self)
        return Slicer(
            self, inputs.read_scan(keys.scan) if isinstance(keys.scan, Path) else inputs.scan
        )


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Read a result folder back. It needs only `summary.json` and `yield.h5`."""
    stored = results.load_result(folder)
    return Result(**{field.name: getattr(stored, field.name) for field in fields(stored)})
