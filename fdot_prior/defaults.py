"""The settings that are left to us: the same for every phantom, and free of the data's units."""

from fdot_prior.errors import InputError
from fdot_prior.prior import priorconditioners
from fdot_prior.settings import PriorSettings, SolverSettings

AUTO = {"eta": 1.0, "max_inner": 25, "robust": True}
PAPER = {"eta": 1.1, "max_inner": 20, "robust": False}
# The unpriorconditioned references are meant to run until S2 or S4 stops them.
REFERENCE = {**PAPER, "max_inner": 500}


def resolve(prior: PriorSettings, solver: SolverSettings) -> tuple[PriorSettings, SolverSettings]:
    """Fill in every setting that is unset, and refuse those that contradict each other."""
    name = priorconditioners.resolve(solver.priorconditioner, solver.smoother)
    method = "paper" if name == "none" else solver.method
    if name == "none":
        needing = [key for key in ("nonnegative", "sharpen") if getattr(prior, key)]
        needing += ["boundary"] * (prior.boundary == "zero")
        needing += ["anatomy"] * bool(prior.anatomy and solver.tau == 0)
        if needing:
            raise InputError(f'prior.{needing[0]} needs a priorconditioner other than "none"')
    if prior.sharpen and prior.penalty != "tv":
        raise InputError('prior.sharpen is for the penalty "tv" alone')

    auto = method == "auto"
    for_prior = {"nonnegative": auto, "sharpen": auto and prior.penalty == "tv"}
    for_solver = REFERENCE if name == "none" else AUTO if auto else PAPER
    ran = {"priorconditioner": name, "method": method}
    return (
        PriorSettings(**for_prior | prior.model_dump(exclude_none=True)),
        SolverSettings(**for_solver | solver.model_dump(exclude_none=True) | ran),
    )
