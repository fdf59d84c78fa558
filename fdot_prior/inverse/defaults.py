"""The settings that are left to us: the same for every phantom, and free of the data's units."""

from typing import TYPE_CHECKING

from pydantic import ValidationError

from fdot_prior.errors import InputError, Missing
from fdot_prior.instrument.uncertainty import ENOUGH_TO_LEARN
from fdot_prior.inverse.settings import ImageSettings, PriorSettings, Refine, SolverSettings
from fdot_prior.prior import priorconditioners
from fdot_prior.solver.rules import FlatPenalty, OuterReason, Rules

if TYPE_CHECKING:
    from fdot_prior.light.forward_model import ForwardModel

AUTO = {"eta": 1.0, "max_inner": 25, "robust": True}
PAPER = {"eta": 1.1, "max_inner": 20, "robust": False}
# The unpriorconditioned references are meant to run until S2 or S4 stops them.
REFERENCE = {**PAPER, "max_inner": 500}
# T over peak / length, where it is not `EdgePrior`'s own. The paper has T = 1e-6 for a peak of 0.1.
# The exponential penalty is flat for steep edges: solved to the end with a low T, it grows spikes.
PAPER_THRESHOLDS, WARM_THRESHOLDS = {"tv": 1e-5}, {"perona-malik-exp": 0.5}


def resolve(prior: PriorSettings, solver: SolverSettings) -> tuple[PriorSettings, SolverSettings]:
    """Fill in every setting that is unset, and refuse those that contradict each other."""
    name = priorconditioners.resolve(solver.priorconditioner)
    method = "paper" if name == "none" else solver.method
    if name == "none":
        needing = [key for key in ("nonnegative", "sharpen") if getattr(prior, key)]
        needing += ["boundary"] * (prior.boundary == "zero")
        needing += ["anatomy"] * bool(prior.anatomy and solver.tau == 0)
        if needing:
            raise InputError(f'prior.{needing[0]} needs a priorconditioner other than "none"')
        if solver.robust and solver.tau == 0:
            raise InputError(
                'solver.robust needs outer steps: a priorconditioner other than "none"'
            )
    if prior.sharpen and prior.penalty != "tv":
        raise InputError('prior.sharpen is for the penalty "tv" alone')

    auto = method == "auto"
    for_prior = {"nonnegative": auto, "sharpen": auto and prior.penalty == "tv"}
    for_solver = REFERENCE if name == "none" else AUTO if auto else PAPER
    ran = {"priorconditioner": name, "method": method}
    return (
        PriorSettings.model_validate(for_prior | prior.model_dump(exclude_none=True)),
        SolverSettings.model_validate(for_solver | solver.model_dump(exclude_none=True) | ran),
    )


def require_noise_level(known: bool, readings: int, solver: SolverSettings) -> None:
    """Refuse to go without a noise level where it cannot be estimated."""
    if known:
        return
    if solver.method == "paper" and solver.tau == 0:
        raise Missing("data.noise: the paper's methods stop at a stated noise level")
    if solver.method == "auto" and readings < ENOUGH_TO_LEARN:
        raise Missing(
            f"data.noise: {readings} readings are too few to estimate it, since an image "
            f"can fit so few exactly, noise and all (it takes {ENOUGH_TO_LEARN}). Give their "
            "relative standard deviation, model error included, such as noise = 0.1"
        )


def rules(prior: PriorSettings, solver: SolverSettings) -> Rules:
    if not follows_the_paper(prior, solver):
        return Rules()
    plain = solver.priorconditioner == "none"
    if (prior.penalty == "tikhonov" and not solver.robust) or (plain and not solver.tau):
        return Rules.paper(lambda _: OuterReason.LINEAR)
    return Rules.paper(FlatPenalty(None if plain else 0.0, patience=3))


def follows_the_paper(prior: PriorSettings, solver: SolverSettings) -> bool:
    """Whether Algorithm 3 serves as published. It knows no bound, and no contrast term."""
    return solver.method == "paper" and not (prior.nonnegative or prior.sharpen)


def refinements(refine: Refine, prior: PriorSettings, solver: SolverSettings) -> int | None:
    """How many times to refine the image; None leaves it to the method."""
    try:
        ImageSettings(refine=refine)
    except ValidationError:
        raise InputError(f'refine must be "auto", or from 0 to 4, not {refine!r}') from None
    if refine == "auto":
        return None if solver.method == "auto" and prior.penalty != "tikhonov" else 0
    if refine and follows_the_paper(prior, solver):
        raise InputError('image.refine needs solver.method = "auto", and a priorconditioner')
    return refine


def require_as_built(solver: SolverSettings, model: "ForwardModel") -> None:
    """The light is solved for when the model is made, so these settings can only agree with it."""
    for key in ("operator", "fields", "precision"):
        asked, built = getattr(solver, key), getattr(model, key)
        # Only stored fields have a precision.
        if asked not in ("auto", built) and not (key == "precision" and model.operator == "solves"):
            raise InputError(
                f'solver.{key} is "{asked}", but the model was made with "{built}". '
                f'From Python, pass {key}="{asked}" to ForwardModel'
            )
