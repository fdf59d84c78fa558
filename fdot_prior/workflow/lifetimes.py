"""What modulated light adds to a case's result."""

import math
from dataclasses import replace

import numpy as np

from fdot_prior.analysis.lifetimes import Lifetimes
from fdot_prior.analysis.result import Result
from fdot_prior.inverse.lifetime_image import LifetimeImage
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
        found = Lifetimes(result, image, s)
        found.add()
    if experiment.case.analysis.intervals:
        regions = experiment.scatter(lambda: found.regions.astype(float) if found else np.empty(0))
        count = int(experiment.domain.max(regions)) + 1
        A = problem.without_offsets.of(problem.jacobian)
        responses = np.column_stack([A.matvec(1.0 * (regions == k)) for k in range(count)])
        model, row = problem.fit.model, problem.fit.rows[0]
        weights = problem.sizes[: model.shape[0]] ** 2
        flight = float(np.angle(weights @ np.exp(1j * np.angle(model.forward(row, image.h)))))
        if found is not None:
            found.add_intervals(responses, flight)
    return result
