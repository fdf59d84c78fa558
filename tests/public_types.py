"""For mypy, which `make lint` runs: the public names have real types.

Each ignore comment silences an error that `Any` would not cause, and an unused one is an error.
"""

import fdot_prior
from fdot_prior import recnstruct  # type: ignore[attr-defined]  # noqa: F401

nothing: None
nothing = fdot_prior.EdgePrior  # type: ignore[assignment]
nothing = fdot_prior.ForwardModel  # type: ignore[assignment]
nothing = fdot_prior.ModulatedModel  # type: ignore[assignment]
nothing = fdot_prior.InputError  # type: ignore[assignment]
nothing = fdot_prior.InstrumentSettings  # type: ignore[assignment]
nothing = fdot_prior.Optics  # type: ignore[assignment]
nothing = fdot_prior.Optodes  # type: ignore[assignment]
nothing = fdot_prior.PriorSettings  # type: ignore[assignment]
nothing = fdot_prior.Priorconditioner  # type: ignore[assignment]
nothing = fdot_prior.Reconstruction  # type: ignore[assignment]
nothing = fdot_prior.Result  # type: ignore[assignment]
nothing = fdot_prior.SolverSettings  # type: ignore[assignment]
nothing = fdot_prior.dot_test  # type: ignore[assignment]
nothing = fdot_prior.factored_lsqr  # type: ignore[assignment]
nothing = fdot_prior.fit_optics  # type: ignore[assignment]
nothing = fdot_prior.lagged_diffusivity  # type: ignore[assignment]
nothing = fdot_prior.load_result  # type: ignore[assignment]
nothing = fdot_prior.make_mesh  # type: ignore[assignment]
nothing = fdot_prior.mesh_case  # type: ignore[assignment]
nothing = fdot_prior.mlsqr  # type: ignore[assignment]
nothing = fdot_prior.quantify  # type: ignore[assignment]
nothing = fdot_prior.reconstruct  # type: ignore[assignment]
nothing = fdot_prior.reconstruct_case  # type: ignore[assignment]
nothing = fdot_prior.simulate_case  # type: ignore[assignment]

nothing = fdot_prior.load_result("results").values  # type: ignore[assignment]
nothing = fdot_prior.load_result("results").summary["misfit"]  # type: ignore[assignment]
fdot_prior.Optics(mua=0.02, mus=1.0)  # type: ignore[call-arg]
nothing = fdot_prior.run_study  # type: ignore[assignment]
nothing = fdot_prior.Study  # type: ignore[assignment]
nothing = fdot_prior.Problem  # type: ignore[assignment]
nothing = fdot_prior.Rules  # type: ignore[assignment]
nothing = fdot_prior.SpectralModel  # type: ignore[assignment]
nothing = fdot_prior.BioluminescenceModel  # type: ignore[assignment]
