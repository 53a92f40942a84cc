"""Parabolic problems."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from .. import _progress
from .._checks import finite_array, one_of, positive_number
from .._types import Data
from ..equations.conditions import Boundary
from ..equations.equation import Equation
from ..equations.regimes import Regimes
from ..geometry.cloud import Cloud
from ..linalg.linear import LinearSolver
from ..schemes.stencils import Stencils
from .marching import Adaptive, Even, local_tolerance
from .monitor import TOLERANCE, Settings
from .posed import Posed
from .problem import warn_if_rough
from .solution import Solution
from .steps import Implicit, Stepper

MOST_STEPS = 1e8
# An iteration's error must be this small beside a step's, or the estimates would measure it.
UNNOTICED = 0.03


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
    moments = np.atleast_1d(finite_array(times, "times")).copy()
    start, rtol = float(finite_array(start, "start")), positive_number(rtol, "rtol")
    if moments.ndim != 1 or not len(moments) or moments[0] < start or (np.diff(moments) <= 0).any():
        raise ValueError(f"times must be one or more increasing numbers, from start={start:g} on")
    time_order = one_of(time_order, "time_order", (None, 1, 2)) or (2 if order else 1)
    span = float(moments[-1]) - start
    if max_step is None:
        local = local_tolerance(rtol, time_order == 2)
        settings = replace(settings, tol=min(tol, UNNOTICED * local))
    longest = span if max_step is None else positive_number(max_step, "max_step")
    if span and not (span < MOST_STEPS * longest and 1e-100 < min(span, longest) <= span < 1e100):
        raise ValueError(
            f"steps of {longest:g} from {start:g} to {moments[-1]:g} are too many, too short or "
            "too long; raise max_step, or change the unit of time"
        )
    implicit = Implicit()
    with _progress.display(progress):
        posed = Posed(equation, on, boundary, settings, linear_solver, start, implicit.rate)
    u = posed.sample(initial)
    stepper = Stepper(posed, implicit, start, time_order)
    march = Adaptive(stepper, u, rtol) if max_step is None else Even(stepper, u, longest)

    def solutions() -> Iterator[Solution | list[Solution]]:
        for moment in moments.tolist():
            if moment == start:
                found = stepper.shown(u)
            else:
                with _progress.display(progress), np.errstate(over="ignore", invalid="ignore"):
                    settled = march.to(moment - start)
                    found = posed.problem.report(settled)
            for solution in found if moment == moments[-1] else []:
                warn_if_rough(solution)
            yield posed.result([replace(solution, time=moment) for solution in found])

    return solutions()
