"""The serial system, with its sums, ghost values and linear solves done by MPI and PETSc."""

import logging
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from .._checks import TooLargeError
from .._locks import cached_property
from .._types import Floats
from ..equations.conditions import Conditions
from ..linalg.jacobian import Jacobian
from ..linalg.linear import USEFUL, Solver
from ..rows.fluxes import Fluxes
from ..solvers.system import System
from ._halo import Part
from ._team import Team

log = logging.getLogger("widestencil")

ITERATIONS = 5000

# Otherwise PETSc complains at exit of each of the program's own command-line flags.
if not PETSc.Options().hasName("options_left"):
    PETSc.Options().setValue("options_left", 0)


def check_petsc(count: int, things: str) -> None:
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise RuntimeError(
            f"this PETSc was built for {np.dtype(PETSc.ScalarType)} numbers; use a build with "
            "--with-scalar-type=real and --with-precision=double"
        )
    if count > np.iinfo(PETSc.IntType).max:
        raise TooLargeError(
            f"{count:,} {things} are more than this PETSc's {np.dtype(PETSc.IntType)} indices can "
            "number; use a build with --with-64-bit-indices"
        )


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
        self.solver = PetscSolver(self, numbers.astype(PETSc.IntType))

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


class PetscSolver(Solver):
    def __init__(self, system: DistributedSystem, numbers: np.ndarray) -> None:
        super().__init__(system.layout, system.free, None)
        self.team, self.free, self.numbers = system.team, system.free, numbers

    def _entries(self, jacobian: Jacobian) -> tuple[Any, ...]:
        size, local = len(self.free), np.arange(len(self.numbers))
        identity = csr_array((np.ones(size), self.free, np.arange(size + 1)), (size, len(local)))
        matrix = identity - jacobian.links(np.where(self.numbers >= 0, local, -1), len(local))
        wide = (size, int(self.numbers.max()) + 1)
        matrix = csr_array((matrix.data, self.numbers[matrix.indices], matrix.indptr), wide)
        matrix.sum_duplicates()
        check_petsc(matrix.nnz, "entries of the matrix on one rank")
        return (
            matrix.indptr.astype(PETSc.IntType),
            matrix.indices.astype(PETSc.IntType),
            matrix.data,
        )

    def solve(self, jacobian: Jacobian, b: Floats, rtol: float) -> Floats | None:
        entries, shape = self._entries(jacobian), (len(b), None)
        size = self.team.meet(abs(b).max()).max()
        if size == 0:
            return b
        matrix = PETSc.Mat().createAIJ((shape, shape), csr=entries, comm=self.team.comm)
        x, right = matrix.createVecs()
        krylov = PETSc.KSP().create(self.team.comm)
        try:
            right.array[:] = b / size
            krylov.setOperators(matrix)
            krylov.setType("bcgs")
            krylov.getPC().setType("bjacobi")
            krylov.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
            krylov.setTolerances(rtol=rtol, divtol=1e8, max_it=ITERATIONS)
            krylov.setFromOptions()
            krylov.solve(right, x)
            steps, left = krylov.getIterationNumber(), krylov.getResidualNorm() / right.norm()
            log.debug("linear solve: %d iterations of %s", steps, krylov.getType())
            self.work += 10 + 4 * steps
            useful = (krylov.getConvergedReason() > 0 or left < USEFUL) and np.isfinite(x.norm())
            return size * x.array if useful else None
        finally:
            for thing in (krylov, x, right, matrix):
                thing.destroy()
