"""Fluorescence diffuse optical tomography with priorconditioned LSQR.

The names in `__all__` are the public interface. Each is imported on first use, so the solver
works without DOLFINx, and the command line starts at once.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "mlsqr": "solver.mlsqr",
    "factored_lsqr": "solver.factored",
    "lagged_diffusivity": "solver.lagged",
    "Priorconditioner": "solver.inner",
    "dot_test": "solver.operator",
    "EdgePrior": "prior.edge_prior",
    "Optics": "light.optics",
    "Optodes": "light.optodes",
    "ForwardModel": "light.forward_model",
    "reconstruct": "inverse.reconstruction",
    "PriorSettings": "inverse.settings",
    "SolverSettings": "inverse.settings",
    "reconstruct_case": "workflow.entry",
    "simulate_case": "workflow.entry",
    "load_result": "io.output.results",
    "InputError": "errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
