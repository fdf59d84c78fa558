"""Fluorescence diffuse optical tomography with priorconditioned LSQR.

The names in `__all__` are the public interface. Each is imported on first use, so the solver
works without DOLFINx, and the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = [
    "BioluminescenceModel",
    "EdgePrior",
    "ForwardModel",
    "InputError",
    "InstrumentSettings",
    "ModulatedModel",
    "Optics",
    "Optodes",
    "PriorSettings",
    "Priorconditioner",
    "Problem",
    "Reconstruction",
    "Result",
    "Rules",
    "SolverSettings",
    "SpectralModel",
    "Study",
    "dot_test",
    "factored_lsqr",
    "fit_optics",
    "lagged_diffusivity",
    "load_result",
    "make_mesh",
    "mesh_case",
    "mlsqr",
    "quantify",
    "reconstruct",
    "reconstruct_case",
    "run_study",
    "simulate_case",
]

_HOMES = {
    "InstrumentSettings": "instrument.settings",
    "fit_optics": "inverse.optics_fit",
    "mlsqr": "solver.mlsqr",
    "factored_lsqr": "solver.factored",
    "lagged_diffusivity": "solver.lagged",
    "Priorconditioner": "solver.inner",
    "Rules": "solver.rules",
    "dot_test": "solver.operator",
    "EdgePrior": "prior.edge_prior",
    "Optics": "light.optics",
    "Optodes": "light.optodes",
    "ForwardModel": "light.forward_model",
    "ModulatedModel": "light.modulated_model",
    "BioluminescenceModel": "light.bioluminescence_model",
    "SpectralModel": "light.spectral_model",
    "reconstruct": "inverse.reconstruction",
    "Reconstruction": "inverse.reconstruction",
    "quantify": "workflow.quantify",
    "make_mesh": "workflow.dolfinx_mesh",
    "PriorSettings": "inverse.settings",
    "SolverSettings": "inverse.settings",
    "reconstruct_case": "workflow.entry",
    "mesh_case": "workflow.mesh_command",
    "simulate_case": "workflow.entry",
    "load_result": "workflow.result",
    "Result": "workflow.result",
    "run_study": "workflow.study",
    "Study": "analysis.study",
    "Problem": "workflow.problem",
    "InputError": "errors",
}

# Type checkers and editors see plain imports, and no `__getattr__` that would accept any name.
if TYPE_CHECKING:
    from fdot_prior.analysis.study import Study
    from fdot_prior.errors import InputError
    from fdot_prior.instrument.settings import InstrumentSettings
    from fdot_prior.inverse.optics_fit import fit_optics
    from fdot_prior.inverse.reconstruction import Reconstruction, reconstruct
    from fdot_prior.inverse.settings import PriorSettings, SolverSettings
    from fdot_prior.light.bioluminescence_model import BioluminescenceModel
    from fdot_prior.light.forward_model import ForwardModel
    from fdot_prior.light.modulated_model import ModulatedModel
    from fdot_prior.light.optics import Optics
    from fdot_prior.light.optodes import Optodes
    from fdot_prior.light.spectral_model import SpectralModel
    from fdot_prior.prior.edge_prior import EdgePrior
    from fdot_prior.solver.factored import factored_lsqr
    from fdot_prior.solver.inner import Priorconditioner
    from fdot_prior.solver.lagged import lagged_diffusivity
    from fdot_prior.solver.mlsqr import mlsqr
    from fdot_prior.solver.operator import dot_test
    from fdot_prior.solver.rules import Rules
    from fdot_prior.workflow.dolfinx_mesh import make_mesh
    from fdot_prior.workflow.entry import reconstruct_case, simulate_case
    from fdot_prior.workflow.mesh_command import mesh_case
    from fdot_prior.workflow.problem import Problem
    from fdot_prior.workflow.quantify import quantify
    from fdot_prior.workflow.result import Result, load_result
    from fdot_prior.workflow.study import run_study
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
