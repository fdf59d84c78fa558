"""What modulated light adds to a case's result."""

import math
from dataclasses import replace

from fdot_prior.analysis.lifetimes import DyeWeights, Lifetimes, add_lifetime_intervals
from fdot_prior.analysis.quantities import quantities
from fdot_prior.analysis.result import Result
from fdot_prior.inverse.lifetime_image import LifetimeImage
from fdot_prior.workflow.dyes import dye_entry
from fdot_prior.workflow.experiment import Experiment


def with_lifetimes(
    experiment: Experiment, result: Result | None, image: LifetimeImage
) -> Result | None:
    """Collective; `result` is on rank 0."""
    problem, found = image.problem, None
    s, blanked = experiment.gather(problem.fit.s), experiment.gather(image.blanked)
    if result is not None and s is not None:
        dyes = image.dyes and (result.values * (1 - s), result.values * s)
        result = replace(result, lifetime=blanked, dyes=dyes)
        result.summary["frequencies"] = problem.fit.model.frequencies.tolist()
        result.summary["phase_misfit"] = math.degrees(problem.misfit)
        found = Lifetimes(
            DyeWeights(result.summary, result, result.finest, experiment.inputs.regions), image, s
        )
        found.add()
        if dyes:
            regions, times = experiment.inputs.regions, experiment.case.data.lifetimes or ()
            result.summary["dyes"] = [
                dye_entry(
                    f"{time:g} ns", quantities(result.mesh, own, result.sensitivity, None, regions)
                )
                for time, own in zip(times, dyes, strict=True)
            ]
    if experiment.case.analysis.intervals:
        add_lifetime_intervals(found, image, experiment.domain.scatter)
    return result
