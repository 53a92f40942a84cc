"""The two entry points: `solve` and `evolve`."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from .. import _progress
from .._checks import finite_array, positive_number
from .._types import Data, Floats
from ..equations.conditions import Boundary, resolve
from ..equations.equation import Equation, as_equation
from ..geometry.cloud import Cloud
from ..stencils.operators import MonotoneOperators, Operator, Operators
from ..stencils.stencils import Stencils, as_stencils, sample_everywhere
from .linear import LinearSolver
from .run import Run, Settings
from .solution import Solution
from .system import System

TOLERANCE = 1e-8


def solve(
    equation: Equation,
    on: Cloud | Stencils,
    boundary: Boundary | None = None,
    *,
    order: int | None = None,
    method: str = "newton-euler",
    initial: Data | None = None,
    tol: float = TOLERANCE,
    max_iter: int | None = None,
    callback: Callable[[Solution], object] | None = None,
    progress: bool | None = None,
    linear_solver: LinearSolver | None = None,
) -> Solution:
    settings = Settings(order, method, tol, max_iter, callback)
    equation = as_equation(equation)
    with _progress.display(progress), np.errstate(over="ignore"):
        scheme = as_stencils(on)._scheme
        cloud = scheme.layout.cloud
        boundary = equation._natural_boundary(cloud) if boundary is None else boundary
        system = System(scheme, resolve(boundary, cloud, None), linear_solver)
        run = Run(system, settings)
        ops = MonotoneOperators(scheme)
        equations = system.monotone(equation.discretize(ops))
        u = system.with_boundary(None if initial is None else sample_everywhere(scheme.layout, initial, "initial"))
        if initial is None and (start := equation._start(ops)):
            u = run.guess(system.monotone(start), u, 1e-3)
        return run.solution(run.converge(equations, u))
