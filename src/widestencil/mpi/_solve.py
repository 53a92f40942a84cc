"""The distributed solve."""

from __future__ import annotations

from collections.abc import Callable

from .._types import Data
from ..equations.conditions import Boundary
from ..equations.equation import Equation
from ..geometry import cloud as serial
from ..solvers.monitor import TOLERANCE, Settings
from ..solvers.problem import warn_if_rough
from ._cloud import Cloud
from ._posed import DistributedPosed, Job
from ._solution import Solution


def solve(
    equation: Equation,
    on: Cloud | serial.Cloud | None,
    boundary: Boundary | None = None,
    *,
    order: int | None = None,
    method: str = "newton-euler",
    initial: Data | None = None,
    ergodic: bool = False,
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
    job = Job(on)
    with job.turn():
        settings = Settings(order, method, tol, max_iter, job.reporting(callback), bool(ergodic))
        stencils = (scheme, radius, angular_resolution, band, backend, workers)
        posed = DistributedPosed(job, equation, boundary, settings, stencils)
        u = None if initial is None else posed.sample(initial)
        (local,) = posed.problem.report(posed.problem.settle(u))
        if job.cloud._team.rank == 0:
            warn_if_rough(local)
    return Solution(job.cloud, local)
