"""Run by test_shortcuts.py under mpiexec: the serial tests' own checks, on a divided mesh."""

import runpy
from pathlib import Path

from mpi4py import MPI

import dolfinx

from fdot_prior.light import costs
from fdot_prior.mesh.domain import Domain

TESTS = Path(__file__).parents[1]

splines = runpy.run_path(TESTS / "light" / "test_spline_light.py")
splines["coarse_enough"](setattr)
body = Domain(dolfinx.mesh.create_box(MPI.COMM_WORLD, [[0, 0, 0], [20, 8, 8]], [36, 14, 14]))
splines["require_agreement"](body)

patches = runpy.run_path(TESTS / "instrument" / "test_patches.py")
costs.patches_are_cheaper = lambda *_: True
patches["require_agreement"](patches["slab_model"](MPI.COMM_WORLD))

runpy.run_path(TESTS / "light" / "test_iterative.py")["require_agreement"](
    Domain(dolfinx.mesh.create_box(MPI.COMM_WORLD, [[0, 0, 0], [120, 6, 6]], [120, 4, 4])), 30
)
