"""The serial system, with its sums, ghost values and linear solves done by MPI and PETSc."""

import numpy as np
from petsc4py import PETSc

from .._locks import cached_property
from .._types import Floats
from ..equations.conditions import Conditions
from ..rows.fluxes import Fluxes
from ..solvers.system import System
from ._halo import Part
from ._linear import PetscSolver
from ._team import Team


class DistributedSystem(System):
    def __init__(self, team: Team, part: Part, conditions: Conditions) -> None:
        self.team = team
        super().__init__(part.scheme, conditions)
        places = self.layout.find(
            np.concatenate([np.flatnonzero(part.owned), np.flatnonzero(~part.owned)])
        )
        self.mine, self.theirs = np.split(places, [part.owned.sum()])
        ghosts = part.ghosts.astype(PETSc.IntType)
        team.meet()
        self.vector = PETSc.Vec().createGhost(ghosts, (len(self.mine), None), comm=team.comm)

        # Unknowns are numbered rank after rank. A halo node's number comes from its owner.
        numbers = np.full(len(self.unknown), -1.0)
        first = team.meet(len(self.free))[: team.rank].sum()
        numbers[self.free] = first + np.arange(len(self.free))
        self.share(numbers)
        self.solver = PetscSolver(team, self.layout, self.free, numbers.astype(PETSc.IntType))

    @cached_property
    def fluxes(self) -> Fluxes:
        """Rows may use a halo node's flux. An array over a rank's own nodes lacks it."""
        node, normal, a, free, g = self.conditions.faces
        if free.any():
            raise ValueError("Free() is not supported on ranks; use ws.solve")
        node = self.layout.find(node)
        plain = np.bincount(node)[node] == 1
        data = np.column_stack([a, g, normal])
        for column in data.T:
            known = np.full(len(self.unknown), np.nan)
            known[node[plain]] = column[plain]
            self.share(known)
            column[plain] = known[node[plain]]
        kept = ~np.isnan(data[:, 0])
        return Fluxes(
            self.layout, node[kept], data[kept, 2:], data[kept, 0], data[kept, 1], free[kept]
        )

    def total(self, value: float) -> float:
        return float(self.team.meet(value).sum())

    def greatest(self, *values: float) -> list[float]:
        return self.team.meet(*values).max(axis=0).tolist()

    def share(self, u: Floats) -> None:
        self.vector.array[:] = u[self.mine]
        self.team.meet()
        self.vector.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
        with self.vector.localForm() as local:
            u[self.theirs] = local.array_r[len(self.mine) :]
