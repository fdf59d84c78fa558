"""Render a scene in a process of its own, since VTK crashes when it finds no OpenGL."""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import BinaryIO

from fdot_prior.findings import report
from fdot_prior.viz.scene import Scene

_TIMEOUT_SECONDS = 300
# With these, a VTK that is built with MPI would try to join the job that started us.
_LAUNCHER_PREFIXES = ("OMPI_", "PMI_", "PMIX_", "PRTE_", "ORTE_", "HYDRA_", "HYDI_", "SLURM_")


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


def render_scene(scene: Scene, picture: Path, web_page: bool = False) -> list[str]:
    """Write `scene` as a PNG, with no screen, and perhaps as HTML beside it.

    Returns the names of the files. One that cannot be made is a finding.
    """
    wanted = [picture.name, picture.with_suffix(".html").name][: 1 + web_page]
    with tempfile.TemporaryDirectory(prefix="fdot-prior-") as scratch:
        pickled = Path(scratch, "scene.pickle")
        # Not a pipe: once Gmsh or PETSc has run, writing to a renderer that died would end us too.
        pickled.write_bytes(pickle.dumps(scene))
        for wrapper in _wrappers():
            program = [*wrapper, sys.executable, "-P", "-m", "fdot_prior.viz.actors", *wanted]
            with pickled.open("rb") as source:
                failure = _run(program, source, scratch)
            if made := [name for name in wanted if Path(scratch, name).exists()]:
                break
        for name in made:
            shutil.copyfile(Path(scratch, name), picture.with_name(name))
    if not made:
        report(
            "no-3d-picture",
            "note",
            f"{picture.name} is left out, because 3D rendering failed ({failure}). Without a "
            "screen it needs EGL, OSMesa or Xvfb. On Debian and Ubuntu, install libegl1 "
            "libosmesa6 libgl1-mesa-dri xvfb xauth.",
        )
    elif made != wanted:
        cause = f"PyVista's export failed ({failure}). Upgrade pyvista and trame-pyvista"
        report("no-web-scene", "note", f"{wanted[-1]} is left out, because {cause}")
    return made


def _wrappers() -> list[list[str]]:
    """The ways to start the renderer, best first. VTK before 9.4 needs an X server."""
    if not shutil.which("xvfb-run"):
        return [[]]
    virtual_screen = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1920x1440x24"]
    return [[], virtual_screen] if os.environ.get("DISPLAY") else [virtual_screen, []]


def _run(program: list[str], scene: BinaryIO, scratch: str) -> str | None:
    """Why the program failed, or None if it did not."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER_PREFIXES)}
    environment["PYTHONPATH"] = os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path)
    with subprocess.Popen(
        program,
        stdin=scene,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        cwd=scratch,
        env=environment,
        start_new_session=True,
    ) as process:
        try:
            output, _ = process.communicate(timeout=_TIMEOUT_SECONDS)
        except subprocess.TimeoutExpired:
            return f"no picture after {_TIMEOUT_SECONDS} s"
        finally:
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGTERM)  # with its X server
    if process.returncode == 0:
        return None
    last_words = output.decode(errors="replace").strip().splitlines()[-1:]
    return ": ".join([f"exit status {process.returncode}", *(line[-200:] for line in last_words)])
