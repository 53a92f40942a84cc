"""The distributed solve."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np

from .._checks import whole_number
from .._types import Data, Floats
from ..equations.conditions import Boundary, resolve
from ..equations.envelope import ConvexEnvelope, on_boundary
from ..equations.equation import Equation, as_equation
from ..geometry import cloud as serial
from ..geometry.data import sample
from ..solvers.monitor import TOLERANCE, Settings
from ..solvers.problem import Problem, warn_if_rough
from ..solvers.solution import ConvergenceError
from ._cloud import Cloud
from ._halo import build_part
from ._linear import check_petsc
from ._solution import Solution
from ._system import DistributedSystem


def solve(
    equation: Equation,
    on: Cloud | serial.Cloud | None,
    boundary: Boundary | None = None,
    *,
    order: int | None = None,
    method: str = "newton-euler",
    initial: Data | None = None,
    tol: float = TOLERANCE,
    max_iter: int | None = None,
    callback: Callable[[Solution], object] | None = None,
    scheme: str | None = None,
    radius: float | None = None,
    angular_resolution: float | None = None,
    band: str | None = None,
    backend: str = "compiled",
    workers: int = 1,
) -> Solution:
    """Solve F[u] = 0 on all ranks. An error on one of them is raised on all.

    The arguments are those of the serial `solve` and `Stencils`. `on` is a distributed `Cloud`,
    or else rank 0's serial cloud, which is scattered. PETSc's options choose the linear solver.
    """
    cloud = on if isinstance(on, Cloud) else Cloud.scatter(on)
    team, failure = cloud._team, None
    # PETSc's objects are destroyed by all ranks at once, after they have agreed on any failure.
    with ExitStack() as cleanup, team.together(), np.errstate(over="ignore", invalid="ignore"):
        report = None if callback is None else lambda local: callback(Solution(cloud, local))
        settings, equation = Settings(order, method, tol, max_iter, report), as_equation(equation)
        for name in cloud._interior_names:
            if isinstance(boundary, Mapping) and name in boundary:
                raise ValueError(f"the interior group {name!r} can be pinned only by ws.solve")
        check_petsc(len(cloud), "nodes")
        options = (scheme, radius, angular_resolution, band)
        part = build_part(cloud, options, backend, whole_number(workers, "workers", 1))
        layout = part.scheme.layout
        if boundary is None and isinstance(equation, ConvexEnvelope):
            boundary = _envelope_data(cloud, layout.cloud, equation)
        system = DistributedSystem(team, part, resolve(boundary, layout.cloud, None))
        cleanup.callback(system.vector.destroy)
        cleanup.callback(system.solver.release)
        u = None if initial is None else layout.sample(initial, "initial")
        try:
            problem = Problem(equation, system, settings)
            (local,) = problem.report(problem.settle(u))
        except ConvergenceError as error:  # every rank has its own, with its own part
            failure, local = error, error.solution
    solution = Solution(cloud, local)
    if failure is not None:
        best: Any = solution
        raise ConvergenceError(str(failure), best)
    if team.rank == 0:
        warn_if_rough(local)
    return solution


def _envelope_data(cloud: Cloud, local: serial.Cloud, equation: ConvexEnvelope) -> Floats:
    """The envelope on the boundary, which every rank works out from the whole boundary."""
    team, edge = cloud._team, cloud._own.boundary
    nodes = np.flatnonzero(np.asarray(local._owned))[edge]
    g = np.broadcast_to(sample(local, nodes, equation.g, "g"), len(nodes))
    parts = team.everyone(np.column_stack([cloud.points[edge], g]))
    whole = np.concatenate(parts)
    values, recessed = on_boundary(whole[:, :-1], whole[:, -1])
    if recessed.any():
        raise ValueError(
            "the domain is not convex, so a distributed envelope needs data; pass boundary="
        )
    data = np.zeros(len(edge))
    data[edge] = values[sum(map(len, parts[: team.rank])) :][: len(nodes)]
    return data
