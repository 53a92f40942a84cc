"""Parabolic problems."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .. import _progress
from .._checks import finite_array, positive_number
from .._types import Data, Floats
from ..equations.conditions import Boundary, pinned_groups, resolve
from ..equations.equation import Equation, as_equation
from ..geometry.cloud import Cloud
from ..linalg.linear import LinearSolver
from ..operators.operators import Operator, Operators
from ..schemes.stencils import Stencils, scheme_for
from .monitor import TOLERANCE, Settings, make_solution
from .problem import Problem, warn_if_rough
from .solution import Solution
from .system import System

MOST_STEPS = 1e8


def evolve(
    equation: Equation,
    on: Cloud | Stencils,
    initial: Data,
    times: ArrayLike,
    boundary: Boundary | None = None,
    *,
    start: float = 0.0,
    max_step: float | None = None,
    order: int | None = None,
    method: str = "newton-euler",
    tol: float = TOLERANCE,
    max_iter: int | None = None,
    callback: Callable[[Solution], object] | None = None,
    progress: bool | None = None,
    linear_solver: LinearSolver | None = None,
) -> Iterator[Solution]:
    """Yield a `Solution` of u_t = F[u] at each of `times`, by implicit Euler steps.

    The steps are monotone whatever their length, and first-order in time. Boundary data and
    coefficients may be functions of ``(x, t)``. The other arguments are those of `solve`.

    Parameters
    ----------
    initial
        u at the time `start`.
    times
        Increasing, and not before `start`.
    max_step
        The longest step. By default the whole span takes as many steps as there are nodes across
        the cloud, so that the error in time falls under refinement.
    """
    settings = Settings(order, method, tol, max_iter, callback)
    equation = as_equation(equation)
    moments = np.atleast_1d(finite_array(times, "times")).copy()
    start = float(finite_array(start, "start"))
    if moments.ndim != 1 or not len(moments) or moments[0] < start or (np.diff(moments) <= 0).any():
        raise ValueError(f"times must be one or more increasing numbers, from start={start:g} on")
    with _progress.display(progress):
        scheme = scheme_for(on, partial(pinned_groups, boundary))
    cloud = scheme.layout.cloud
    longest = (moments[-1] - start) / (2 * scheme.width)
    longest = longest if max_step is None else positive_number(max_step, "max_step")
    if moments[-1] > start and not moments[-1] - start < MOST_STEPS * longest:
        raise ValueError(
            f"steps of {longest:g} from {start:g} to {moments[-1]:g} are too many or too short; "
            "raise max_step, or change the unit of time"
        )
    given = equation._natural_boundary(cloud) if boundary is None else boundary
    system = System(scheme, resolve(given, cloud, start), linear_solver)
    u = scheme.layout.sample(initial, "initial", start)
    stepper = _Stepper(equation, system, settings, given, u, start)

    def solutions() -> Iterator[Solution]:
        for moment in moments:
            with _progress.display(progress), np.errstate(over="ignore", invalid="ignore"):
                solution = stepper.advance(float(moment), longest)
            if moment == moments[-1] > start:
                warn_if_rough(solution)
            yield solution

    return solutions()


class _Stepper:
    def __init__(
        self,
        equation: Equation,
        system: System,
        settings: Settings,
        boundary: Boundary | None,
        u: Floats,
        time: float,
    ) -> None:
        self.equation, self.boundary = equation, boundary
        self.system, self.settings = system, settings
        self.u, self.time, self.step = u, time, 1.0
        self.problem = self._discretize()
        self.surveyed: System | None = None

    def _discretize(self) -> Problem:
        def build(ops: Operators) -> Operator:
            return self.equation._implicit(
                ops, lambda u: (ops.value(u) - self.u[ops._rows]) / self.step
            )

        return Problem(self.equation, self.system, self.settings, self.time, build)

    def advance(self, end: float, longest: float) -> Solution:
        layout = self.system.layout
        if end == self.time:
            return replace(make_solution(layout, self.u, None), time=end)
        steps = max(1, int(np.ceil((end - self.time) / longest - 1e-9)))
        self.step, trend = (end - self.time) / steps, np.zeros(1)
        for moment in np.linspace(self.time, end, steps + 1)[1:].tolist():
            self.time = moment
            conditions = resolve(self.boundary, layout.cloud, self.time)
            if not self.system.impose(conditions):
                self.system = System(self.system.scheme, conditions, self.system.solver.custom)
            if self.problem.ops._unsteady or self.problem.system is not self.system:
                self.problem = self._discretize()
            u, solution = self.problem.solve(self.u + trend, self.surveyed is not self.system)
            self.surveyed = self.system
            self.u, trend = u, u - self.u
        return replace(solution, time=end)
