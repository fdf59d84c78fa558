"""What is installed."""

import platform
import sys
from contextlib import suppress
from importlib import metadata
from importlib.util import find_spec

from fdot_prior.errors import FdotError

INSTALL_ROUTES = """This needs DOLFINx 0.9 or later, which {problem}. In a clone of fdot-prior,
`make demo` takes the first of these that it can:
  conda-forge, with BoomerAMG:       PIP_NO_DEPS=1 conda env create -f environment.yml
  pip (Linux x86-64, Python 3.12 to 3.14):  pip install ".[binary]"
`make demo-hypre` takes the third:
  Debian 13, with BoomerAMG:         apt install python3-dolfinx
fdot_prior.mlsqr works without it."""


def require_dolfinx() -> None:
    if find_spec("dolfinx") is None or find_spec("mpi4py") is None:
        raise FdotError(INSTALL_ROUTES.format(problem="is not installed"))


def versions() -> dict[str, str]:
    """Of the libraries that decide the numbers."""
    found = {"python": platform.python_version()}
    for name in ("fdot-prior", "numpy", "scipy", "gmsh"):
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    if "gmsh" in sys.modules:
        found["gmsh"] = sys.modules["gmsh"].__version__
    if find_spec("dolfinx") is not None:
        from fdot_prior.backend import compat

        found |= compat.versions()
    return found
