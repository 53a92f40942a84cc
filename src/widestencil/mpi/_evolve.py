"""Parabolic problems on all ranks."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from numpy.typing import ArrayLike

from .._types import Data
from ..equations.conditions import Boundary
from ..equations.equation import Equation
from ..geometry import cloud as serial
from ..solvers.monitor import TOLERANCE, Settings
from ..solvers.plan import make_plan
from ..solvers.problem import warn_if_rough
from ..solvers.steps import Implicit, Past, Step, Stepper
from ._cloud import Cloud
from ._posed import DistributedPosed, Job, converging
from ._solution import Solution


class DistributedStepper(Stepper):
    posed: DistributedPosed

    def step(self, past: Past, time: float) -> Step:
        """A step that is too long for one rank is too long for all."""
        with converging(self.posed.ghosts.team):
            return super().step(past, time)


def evolve(
    equation: Equation,
    on: Cloud | serial.Cloud | None,
    initial: Data,
    times: ArrayLike,
    boundary: Boundary | None = None,
    *,
    start: float = 0.0,
    rtol: float = 1e-3,
    max_step: float | None = None,
    time_order: int | None = None,
    order: int | None = None,
    method: str = "newton-euler",
    tol: float = TOLERANCE,
    max_iter: int | None = None,
    callback: Callable[[Solution], object] | None = None,
    scheme: str | None = None,
    radius: float | None = None,
    angular_resolution: float | None = None,
    band: str | None = None,
    backend: str = "compiled",
    workers: int = 1,
) -> Iterator[Solution]:
    """Yield a `Solution` of u_t = F[u] at each of `times`. Every rank must ask for each.

    The arguments are those of the serial `evolve` and `Stencils`, and `on` is as for `solve`.
    """
    job, implicit = Job(on), Implicit()
    team = job.cloud._team
    with job.turn():
        settings = Settings(order, method, tol, max_iter, job.reporting(callback))
        plan = make_plan(settings, times, start, rtol, max_step, time_order)
        if any(other != plan[1:] for other in team.everyone(plan[1:])):
            raise ValueError(
                "the ranks differ in times, start, rtol, max_step or time_order; give all the same"
            )
        stencils = (scheme, radius, angular_resolution, band, backend, workers)
        posed = DistributedPosed(
            job, equation, boundary, plan.settings, stencils, plan.start, implicit.rate
        )
        stepper = DistributedStepper(posed, implicit, plan.start, plan.time_order)
        outputs = plan.outputs(stepper, posed.sample(initial))

    def solutions() -> Iterator[Solution]:
        for moment in plan.moments:
            with job.turn():
                (local,) = next(outputs)
                if team.rank == 0 and moment == plan.moments[-1]:
                    warn_if_rough(local)
            yield Solution(job.cloud, local)

    return solutions()
