"""The times of an evolution, and how it is to reach them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import finite_array, one_of, positive_number
from .._types import Floats
from .marching import Adaptive, Even, local_tolerance
from .monitor import Settings
from .solution import Solution
from .steps import Stepper

MOST_STEPS = 1e8
# An iteration's error must be this small beside a step's, or the estimates would measure it.
UNNOTICED = 0.03


class Plan(NamedTuple):
    settings: Settings
    moments: list[float]
    start: float
    rtol: float
    max_step: float | None
    time_order: int

    def outputs(self, stepper: Stepper, u: Floats) -> Iterator[list[Solution]]:
        """At each moment, a solution for each regime."""
        longest = self.max_step
        march = Adaptive(stepper, u, self.rtol) if longest is None else Even(stepper, u, longest)
        for moment in self.moments:
            if moment == self.start:
                found = stepper.shown(u)
            else:
                with np.errstate(over="ignore", invalid="ignore"):
                    settled = march.to(moment - self.start)
                    found = stepper.posed.problem.report(settled)
            yield [replace(solution, time=moment) for solution in found]


def make_plan(
    settings: Settings,
    times: ArrayLike,
    start: float,
    rtol: float,
    max_step: float | None,
    time_order: int | None,
) -> Plan:
    moments = np.atleast_1d(finite_array(times, "times"))
    start, rtol = float(finite_array(start, "start")), positive_number(rtol, "rtol")
    if moments.ndim != 1 or not len(moments) or moments[0] < start or (np.diff(moments) <= 0).any():
        raise ValueError(f"times must be one or more increasing numbers, from start={start:g} on")
    time_order = one_of(time_order, "time_order", (None, 1, 2)) or (2 if settings.order else 1)
    span = float(moments[-1]) - start
    if max_step is None:
        local = local_tolerance(rtol, time_order == 2)
        settings = replace(settings, tol=min(settings.tol, UNNOTICED * local))
    longest = span if max_step is None else positive_number(max_step, "max_step")
    if span and not (span < MOST_STEPS * longest and 1e-100 < min(span, longest) <= span < 1e100):
        raise ValueError(
            f"steps of {longest:g} from {start:g} to {moments[-1]:g} are too many, too short or "
            "too long; raise max_step, or change the unit of time"
        )
    max_step = None if max_step is None else longest
    return Plan(settings, moments.tolist(), start, rtol, max_step, time_order)
