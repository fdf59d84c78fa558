"""Render a scene in a process of its own, since VTK crashes when it finds no OpenGL."""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib.util import find_spec
from io import FileIO
from pathlib import Path
from typing import TYPE_CHECKING, Self

from fdot_prior.backend.children import child_environment
from fdot_prior.findings import report
from fdot_prior.viz.style import Drawing, draw_in_formats, draw_unclaimed

if TYPE_CHECKING:
    from fdot_prior.viz.scene import Scene

_TIMEOUT_SECONDS = 300
_JOB, _LOG = "job.pickle", "log.txt"
# Idle BLAS threads would spin on the cores of the solve.
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def wants_web_page(asked: bool | None) -> bool:
    """Unless the case says otherwise, installing the extra is the request."""
    installed = find_spec("trame_pyvista") is not None
    if asked and not installed:
        report(
            "no-web-scene",
            "note",
            "scene.html is left out, because it needs the package trame-pyvista. Install that "
            "with pip. It cannot be used with Debian 13's own PyVista",
        )
    return installed and asked is not False


def render_scene(scene: "Scene", picture: Path, web_page: bool = False) -> list[str]:
    """Write `scene` as a PNG, with no screen, and perhaps as HTML beside it.

    Returns the names of the files. One that cannot be made is a finding.
    """
    with Renderer() as renderer:
        renderer.begin(scene, picture, web_page)
        return renderer.finish()


class Renderer:
    """A process that starts at once, does its imports, and then takes one job after another."""

    def __init__(self) -> None:
        self._scratch = tempfile.TemporaryDirectory(
            prefix="fdot-prior-", ignore_cleanup_errors=True
        )
        self._folder, self._ways = Path(self._scratch.name), _wrappers()
        self._start(self._ways[0])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._bell.close()
        if self._idle:  # It then ends at once, and takes its X server with it.
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(1)
        self._stop()
        self._scratch.cleanup()

    def begin(
        self,
        scene: "Scene",
        picture: Path,
        web_page: bool = False,
        charts: Mapping[str, Drawing] | None = None,
        suffixes: Sequence[str] = (),
    ) -> None:
        """`charts` go into the same folder, drawn by whichever process has time."""
        if (self._folder / _JOB).exists():  # The last job ended the process, or was given up.
            self._start(self._ways[0], again=True)
        self._idle, self._picture, self._charts = False, picture, (charts or {}, suffixes)
        self._wanted = [picture.name, picture.with_suffix(".html").name][: 1 + web_page]
        for name in [*self._wanted, *(charts or {})]:
            (self._folder / name).unlink(missing_ok=True)
        with (self._folder / _JOB).open("wb") as job:
            pickle.dump((scene, self._wanted, *self._charts), job, pickle.HIGHEST_PROTOCOL)
        self._bell.write(b"\n")

    def finish(self) -> list[str]:
        """Wait, and return the names of the files."""
        charts, suffixes = self._charts
        draw_unclaimed(dict(reversed([*charts.items()])), self._folder, suffixes)
        failure, (picture, *page) = self._wait(), self._wanted
        for way in self._ways[1:]:
            if not (self._folder / picture).exists():
                self._start(way, again=True)
                self._bell.write(b"\n")
                failure = self._wait()
        made = [name for name in self._wanted if (self._folder / name).exists()]
        if not made:
            report(
                "no-3d-picture",
                "note",
                f"{picture} is left out, because 3D rendering failed ({failure}). Without a "
                "screen it needs EGL, OSMesa or Xvfb. On Debian and Ubuntu, install libegl1 "
                "libosmesa6 libgl1-mesa-dri xvfb xauth.",
            )
        elif made != self._wanted:
            cause = f"PyVista's export failed ({failure}). Upgrade pyvista and trame-pyvista"
            report("no-web-scene", "note", f"{page[0]} is left out, because {cause}")
        if failure:
            draw_in_formats(charts, self._folder, suffixes)
        names = [f"{name}.{suffix}" for name in charts for suffix in suffixes] + made
        self._idle = True
        for name in names:
            shutil.copyfile(self._folder / name, self._picture.with_name(name))
        return names

    def _start(self, way: list[str], again: bool = False) -> None:
        if again:
            self._stop()
        self._idle = False
        # We keep both ends: once Gmsh or PETSc has run, a broken pipe would end us too.
        self._ear, self._bell = map(FileIO, os.pipe(), "rw")
        with (self._folder / _LOG).open("wb") as log:
            self._process = subprocess.Popen(
                [*way, sys.executable, "-P", "-m", "fdot_prior.viz.render_job", _JOB],
                stdin=self._ear,
                stdout=log,
                stderr=log,
                cwd=self._folder,
                env=child_environment() | {"TMPDIR": str(self._folder), **_ONE_THREAD},
                start_new_session=True,
            )

    def _wait(self) -> str | None:
        """Why the process failed, or None if it did not. It deletes a job that it has done."""
        deadline = time.monotonic() + _TIMEOUT_SECONDS
        while self._process.poll() is None and (self._folder / _JOB).exists():
            if time.monotonic() > deadline:
                self._stop()
                return f"no picture after {_TIMEOUT_SECONDS} s"
            time.sleep(0.01)
        if not (status := self._process.returncode):
            return None
        last_words = (self._folder / _LOG).read_text(errors="replace").strip().splitlines()[-1:]
        return ": ".join([f"exit status {status}", *(line[-200:] for line in last_words)])

    def _stop(self) -> None:
        if self._process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGTERM)  # with its X server
        self._ear.close()
        self._bell.close()
        self._process.wait()


def _wrappers() -> list[list[str]]:
    """The ways to start the renderer, best first. VTK before 9.4 needs an X server."""
    if not shutil.which("xvfb-run"):
        return [[]]
    virtual_screen = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1920x1440x24"]
    return [[], virtual_screen] if os.environ.get("DISPLAY") else [virtual_screen, []]
