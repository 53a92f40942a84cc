"""Parabolic problems."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, overload

from numpy.typing import ArrayLike

from .. import _progress
from .._types import Data
from ..equations.conditions import Boundary
from ..equations.equation import Equation
from ..equations.regimes import Regimes
from ..geometry.cloud import Cloud
from ..linalg.linear import LinearSolver
from ..schemes.stencils import Stencils
from .monitor import TOLERANCE, Settings
from .plan import make_plan
from .posed import Posed
from .problem import warn_if_rough
from .solution import Solution
from .steps import Implicit, Stepper


@overload
def evolve(
    equation: Equation,
    on: Cloud | Stencils,
    initial: Data,
    times: ArrayLike,
    boundary: Boundary | None = ...,
    *,
    start: float = ...,
    rtol: float = ...,
    max_step: float | None = ...,
    time_order: int | None = ...,
    order: int | None = ...,
    method: str = ...,
    tol: float = ...,
    max_iter: int | None = ...,
    callback: Callable[[Solution], object] | None = ...,
    progress: bool | None = ...,
    linear_solver: LinearSolver | None = ...,
) -> Iterator[Solution]: ...


@overload
def evolve(
    equation: Regimes,
    on: Cloud | Stencils,
    initial: Data | Sequence[Data],
    times: ArrayLike,
    boundary: Boundary | Sequence[Boundary] | None = ...,
    *,
    start: float = ...,
    rtol: float = ...,
    max_step: float | None = ...,
    time_order: int | None = ...,
    order: int | None = ...,
    method: str = ...,
    tol: float = ...,
    max_iter: int | None = ...,
    callback: Callable[[list[Solution]], object] | None = ...,
    progress: bool | None = ...,
    linear_solver: LinearSolver | None = ...,
) -> Iterator[list[Solution]]: ...


def evolve(
    equation: Equation | Regimes,
    on: Cloud | Stencils,
    initial: Data | Sequence[Data],
    times: ArrayLike,
    boundary: Boundary | Sequence[Boundary] | None = None,
    *,
    start: float = 0.0,
    rtol: float = 1e-3,
    max_step: float | None = None,
    time_order: int | None = None,
    order: int | None = None,
    method: str = "newton-euler",
    tol: float = TOLERANCE,
    max_iter: int | None = None,
    callback: Callable[[Any], object] | None = None,
    progress: bool | None = None,
    linear_solver: LinearSolver | None = None,
) -> Iterator[Solution | list[Solution]]:
    """Yield a `Solution` of u_t = F[u] at each of `times`.

    The steps are implicit Euler's, which are monotone; or with `order`, those of the second-order
    backward difference. Boundary data and coefficients may be functions of ``(x, t)``. The other
    arguments are those of `solve`.

    Parameters
    ----------
    initial
        u at the time `start`.
    times
        Increasing, and not before `start`.
    rtol
        The steps are chosen to keep the error in time near this share of u's range, whichever
        `times` are asked for. Euler's number about 1 / rtol, and the others far fewer. Data are
        sampled every 5% of the time that has passed, or oftener once they have jumped.
    max_step
        Take even steps no longer than this instead, with no estimate of their error. Use it if the
        data have pulses that the other steps might miss.
    time_order
        1 or 2, to choose the steps apart from `order`. Second-order steps on the monotone scheme
        are often the quickest way to an accuracy.
    """
    settings = Settings(order, method, tol, max_iter, callback)
    plan, implicit = make_plan(settings, times, start, rtol, max_step, time_order), Implicit()
    with _progress.display(progress):
        posed = Posed(
            equation, on, boundary, plan.settings, linear_solver, plan.start, implicit.rate
        )
    stepper = Stepper(posed, implicit, plan.start, plan.time_order)
    outputs = plan.outputs(stepper, posed.sample(initial))

    def solutions() -> Iterator[Solution | list[Solution]]:
        for moment in plan.moments:
            with _progress.display(progress):
                found = next(outputs)
            for solution in found if moment == plan.moments[-1] else []:
                warn_if_rough(solution)
            yield posed.result(found)

    return solutions()
