"""The serial system, with its sums, ghost values and linear solves done by MPI and PETSc."""

from dataclasses import replace
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._locks import cached_property
from .._types import Floats, Ints, Mask
from ..equations.conditions import Conditions
from ..rows.fluxes import Fluxes
from ..solvers.system import System
from ._halo import Part
from ._linear import PetscSolver
from ._team import Team


class Ghosts:
    """Brings the values in a rank's halo up to date."""

    def __init__(self, team: Team, part: Part) -> None:
        self.team, self.places = team, part.ghosts.astype(PETSc.IntType)
        find = part.scheme.layout.find
        self.mine, self.theirs = (find(np.flatnonzero(own)) for own in (part.owned, ~part.owned))
        self.vector: Any = None

    def share(self, u: Floats) -> None:
        if self.vector is None:
            self.team.meet()
            size = (len(self.mine), None)
            self.vector = PETSc.Vec().createGhost(self.places, size, comm=self.team.comm)
        self.vector.array[:] = u[self.mine]
        self.team.meet()
        self.vector.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
        with self.vector.localForm() as local:
            u[self.theirs] = local.array_r[len(self.mine) :]

    def release(self) -> None:
        """Destroy what PETSc holds. All ranks must do so together."""
        if self.vector is not None:
            self.vector.destroy()
        self.vector = None


class DistributedSystem(System):
    """An array over a rank's own nodes has no data for the halo, so those come from the owners."""

    def __init__(self, ghosts: Ghosts, part: Part, conditions: Conditions) -> None:
        self.team, self.ghosts = ghosts.team, ghosts
        super().__init__(part.scheme, conditions)
        self._take(conditions)
        # Unknowns are numbered rank after rank.
        numbers = np.full(len(self.unknown), -1.0)
        first = self.team.meet(len(self.free))[: self.team.rank].sum()
        numbers[self.free] = first + np.arange(len(self.free))
        self.share(numbers)
        self.solver = PetscSolver(self.team, self.layout, self.free, numbers.astype(PETSc.IntType))

    def _from_owners(self, nodes: Ints, values: Floats, missing: float) -> Floats:
        known = np.full(len(self.unknown), missing)
        known[nodes] = values
        self.share(known)
        return known[nodes]

    def _take(self, conditions: Conditions) -> None:
        values = self._from_owners(self.fixed, conditions.values, 0.0)
        self.conditions = replace(conditions, values=values)

    def _faces(self) -> tuple[Mask, Floats]:
        """The faces whose data are known; and their a, g and normal. Rows may use a halo node's."""
        node, normal, a, _, g = self.conditions.faces
        node = self.layout.find(node)
        plain = np.bincount(node)[node] == 1
        data = np.column_stack([a, g, normal])
        for column in data.T:
            column[plain] = self._from_owners(node[plain], column[plain], np.nan)
        kept = ~np.isnan(data[:, 0])
        return kept, data[kept]

    @cached_property
    def fluxes(self) -> Fluxes:
        (kept, data), faces = self._faces(), self.conditions.faces
        node = self.layout.find(faces.node[kept])
        return Fluxes(self.layout, node, data[:, 2:], data[:, 0], data[:, 1], faces.free[kept])

    def impose(self, conditions: Conditions) -> bool:
        alike = all(map(np.array_equal, conditions.faces[:-1], self.conditions.faces[:-1]))
        if self.total(not alike):
            return False
        self._take(conditions)
        self.fluxes.g[:] = self._faces()[1][:, 1]
        return True

    def total(self, value: float) -> float:
        return float(self.team.meet(value).sum())

    def greatest(self, *values: float) -> list[float]:
        return self.team.meet(*values).max(axis=0).tolist()

    def share(self, u: Floats) -> None:
        self.ghosts.share(u)
