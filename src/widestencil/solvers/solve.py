"""Stationary problems."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, overload

import numpy as np

from .. import _progress
from .._types import Data
from ..equations.conditions import Boundary
from ..equations.equation import Equation
from ..equations.regimes import Regimes
from ..geometry.cloud import Cloud
from ..linalg.linear import LinearSolver
from ..schemes.stencils import Stencils
from .monitor import TOLERANCE, Settings
from .posed import Posed
from .problem import warn_if_rough
from .solution import Solution


@overload
def solve(
    equation: Equation,
    on: Cloud | Stencils,
    boundary: Boundary | None = ...,
    *,
    order: int | None = ...,
    method: str = ...,
    initial: Data | None = ...,
    ergodic: bool = ...,
    tol: float = ...,
    max_iter: int | None = ...,
    callback: Callable[[Solution], object] | None = ...,
    progress: bool | None = ...,
    linear_solver: LinearSolver | None = ...,
) -> Solution: ...


@overload
def solve(
    equation: Regimes,
    on: Cloud | Stencils,
    boundary: Boundary | Sequence[Boundary] | None = ...,
    *,
    order: int | None = ...,
    method: str = ...,
    initial: Data | Sequence[Data] | None = ...,
    ergodic: bool = ...,
    tol: float = ...,
    max_iter: int | None = ...,
    callback: Callable[[list[Solution]], object] | None = ...,
    progress: bool | None = ...,
    linear_solver: LinearSolver | None = ...,
) -> list[Solution]: ...


def solve(
    equation: Equation | Regimes,
    on: Cloud | Stencils,
    boundary: Boundary | Sequence[Boundary] | None = None,
    *,
    order: int | None = None,
    method: str = "newton-euler",
    initial: Data | Sequence[Data] | None = None,
    ergodic: bool = False,
    tol: float = TOLERANCE,
    max_iter: int | None = None,
    callback: Callable[[Any], object] | None = None,
    progress: bool | None = None,
    linear_solver: LinearSolver | None = None,
) -> Solution | list[Solution]:
    """Solve F[u] = 0.

    Parameters
    ----------
    equation
        One from the catalogue, or your own. `Regimes` give a list of solutions.
    on
        A `Cloud`, or `Stencils` to choose or reuse a discretisation.
    boundary
        Dirichlet data, a `Dirichlet`, `Neumann`, `Robin` or `Free` condition, or ``{group: any of
        these}``. Only `ConvexEnvelope` and periodic clouds can do without. An interior group may
        be given Dirichlet data too.
    order
        None for the monotone scheme; 2 or 4 for the filtered one.
    method
        ``"newton-euler"`` falls back on Euler steps where ``"newton"`` would stall. ``"euler"``
        is sure but slow.
    initial
        A first guess. None is needed.
    ergodic
        Solve F[u] = `Solution.constant`, whatever its size, as in a cell problem.
    tol
        The goal for `Solution.residual`. The iteration also ends once the residual is rounding.
    max_iter
        By default 500, or for Euler's method a number that grows with the cloud.
    callback
        Called with a `Solution` after each iteration.
    progress
        Whether to show progress; by default, only in terminals and notebooks.
    linear_solver
        ``linear_solver(matrix, b)`` returns x with ``matrix @ x = b``, in place of the built-in
        multigrid. The matrix has a unit diagonal, and a row for each unknown.

    Raises
    ------
    ConvergenceError
        If the iteration does not converge.
    """
    settings = Settings(order, method, tol, max_iter, callback, bool(ergodic))
    with _progress.display(progress), np.errstate(over="ignore", invalid="ignore"):
        posed = Posed(equation, on, boundary, settings, linear_solver)
        u = None if initial is None else posed.sample(initial)
        solutions = posed.problem.report(posed.problem.settle(u))
    for solution in solutions:
        warn_if_rough(solution)
    return posed.result(solutions)
