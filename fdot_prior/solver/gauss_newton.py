"""Gauss-Newton with a backtracking line search, for a problem whose iterates are costly objects."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

STEP_LENGTHS = (1.0, 0.4, 0.15)


@dataclass(frozen=True)
class Step[Iterate]:
    """The solution of one linearised problem.

    Attributes:
        taken: The iterate that lies this share of the step ahead.
        misfit: Of any iterate, with the weights of the one at which the step starts.
    """

    taken: Callable[[float], Iterate]
    misfit: Callable[[Iterate], float]


def gauss_newton[Iterate](
    start: Iterate,
    step_from: Callable[[Iterate], Step[Iterate] | None],
    least_gain: float,
    max_steps: int,
    discard: Callable[[Iterate], None] = lambda _: None,
) -> Iterator[Iterate]:
    """Yield ever better iterates, until a step removes less than `least_gain` of the misfit.

    `step_from` returns None where an iterate is good enough. `discard` is given those that fail.
    """
    iterate = start
    for _ in range(max_steps):
        if (step := step_from(iterate)) is None:
            return
        before = step.misfit(iterate)
        for length in STEP_LENGTHS:
            iterate = step.taken(length)
            if (after := step.misfit(iterate)) < before:
                break
            discard(iterate)
        else:
            return
        yield iterate
        if after > (1 - least_gain) * before:
            return
