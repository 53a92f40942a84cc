"""A problem on all ranks, and the turns in which they work on it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._checks import whole_number
from .._types import Data, Floats
from ..equations.conditions import Boundary, Conditions
from ..equations.envelope import ConvexEnvelope, on_boundary
from ..equations.equation import Equation, as_equation
from ..equations.regimes import Regimes
from ..geometry import cloud as serial
from ..geometry.data import sample
from ..linalg.linear import LinearSolver
from ..solvers.coupled import Rate
from ..solvers.monitor import Settings
from ..solvers.posed import Posed
from ..solvers.solution import ConvergenceError
from ..solvers.system import System
from ._cloud import Cloud
from ._halo import build_part
from ._linear import PetscSolver, check_petsc
from ._solution import Solution
from ._system import DistributedSystem, Ghosts
from ._team import Team


@contextmanager
def converging(team: Team) -> Iterator[None]:
    """As `Team.together`. All ranks fail to converge at once, and each keeps its own iterate."""
    failure = None
    with team.together():
        try:
            yield
        except ConvergenceError as error:
            layout = getattr(error.solution, "_layout", None)
            if error is team.told or layout is None or layout.cloud._owned is None:
                raise  # from a solve within a user's function
            failure = error
    if failure is not None:
        raise failure


class Job:
    """What PETSc holds for one call of `solve` or `evolve`."""

    def __init__(self, on: Cloud | serial.Cloud | None) -> None:
        self.cloud = on if isinstance(on, Cloud) else Cloud.scatter(on)
        self.held: list[Ghosts | PetscSolver] = []

    @contextmanager
    def turn(self) -> Iterator[None]:
        """An error on one rank is raised on all. Then all destroy PETSc's objects at once, which
        the garbage collector would not."""
        team = self.cloud._team
        try:
            with converging(team), np.errstate(over="ignore", invalid="ignore"):
                yield
        except ConvergenceError as error:
            if error is team.told:
                raise
            best: Any = Solution(self.cloud, error.solution)
            raise ConvergenceError(str(error), best) from None
        finally:
            for thing in self.held:
                thing.release()

    def reporting(self, callback: Any) -> Any:
        """A callback that is given distributed solutions. `Settings` refuses what is none."""
        if not callable(callback):
            return callback
        return lambda local: callback(Solution(self.cloud, local))


class DistributedPosed(Posed):
    def __init__(
        self,
        job: Job,
        equation: Equation,
        boundary: Boundary | None,
        settings: Settings,
        stencils: tuple[Any, ...],
        time: float | None = None,
        rate: Rate | None = None,
    ) -> None:
        """`stencils` holds the options of `Stencils`, in their order."""
        if isinstance(equation, Regimes):
            raise TypeError("Regimes cannot be shared among ranks; use ws.solve or ws.evolve")
        cloud, equation, (*options, backend, workers) = job.cloud, as_equation(equation), stencils
        check_petsc(len(cloud), "nodes")
        workers = whole_number(workers, "workers", 1)
        self.part = build_part(cloud, boundary, tuple(options), backend, workers)
        self.job, self.ghosts = job, Ghosts(cloud._team, self.part)
        job.held.append(self.ghosts)
        if boundary is None and isinstance(equation, ConvexEnvelope) and not cloud._periods:
            boundary = _envelope_data(cloud, self.part.scheme.layout.cloud, equation)
        super().__init__(equation, self.part.scheme, boundary, settings, None, time, rate)

    def _system(self, conditions: Conditions, linear_solver: LinearSolver | None) -> System:
        system, held = DistributedSystem(self.ghosts, self.part, conditions), self.job.held
        if held[-1] is not self.ghosts:  # the system that this one replaces
            held.pop().release()
        assert isinstance(system.solver, PetscSolver)
        held.append(system.solver)
        return system

    def sample(self, initial: Data | Any) -> Floats:
        u = super().sample(initial)
        self.ghosts.share(u)
        return u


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
