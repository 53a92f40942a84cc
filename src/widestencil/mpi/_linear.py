"""The linear solve of a Newton step, by PETSc.

The ranks meet before PETSc's collective calls, so that none waits there for one that has failed.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from .._checks import TooLargeError
from .._types import Floats, Ints
from ..linalg.downwind import LONGEST, looks_upwind
from ..linalg.jacobian import Jacobian, counted
from ..linalg.linear import LARGEST_DIRECT, LARGEST_UPWIND, LOOPING, USEFUL, Solver
from ..neighbours.layout import Layout
from ._downwind import use_downwind
from ._multigrid import use_multigrid
from ._team import Team

log = logging.getLogger("widestencil")

# The most iterations with multigrid or exact blocks, and with any other preconditioner.
FEW, MANY = 100, 5000
# A set-up of the multigrid costs about this many iterations.
SETUP_ITERATIONS = 3
# It is kept for the next Newton step if the matrix changes by less than this share.
NEAR = 0.1
# A solve that leaves no more of the residual than this is not worth a dearer solver.
ENOUGH = 1e-2
# Upwind rows are solved to this share of the residual.
EXACT = 1e-12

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


class Outcome(NamedTuple):
    x: Floats
    left: float  # the share of the residual
    iterations: int


class PetscSolver(Solver):
    """`numbers` has each node's place among the unknowns of all ranks, or -1."""

    def __init__(self, team: Team, layout: Layout, free: Ints, numbers: Ints) -> None:
        super().__init__(layout, free, None)
        self.team, self.free, self.numbers = team, free, numbers
        # A Krylov solver with an earlier matrix's multigrid; the iterations for each digit that it
        # took then; and those that it has since taken beyond that.
        self._krylov: Any = None
        self._rate = self._wasted = 0.0

    def release(self) -> None:
        """Destroy what PETSc holds. All ranks must do so together."""
        if self._krylov is not None:
            self._krylov.destroy()
        self._krylov = None

    def solve(self, jacobian: Jacobian, b: Floats, rtol: float) -> Floats | None:
        entries, shape = self._entries(jacobian), (len(b), None)
        upwind, finite = looks_upwind(jacobian, self.layout.dim), np.isfinite(entries[2]).all()
        sizes, upwinds, sound = self.team.meet(abs(b).max(), upwind, finite).T
        size = sizes.max()
        if size == 0:
            return b
        if not sound.all() or not np.isfinite(size):
            return None
        best, b = Outcome(b, np.inf, 0), b / size
        self.team.meet()
        matrix = PETSc.Mat().createAIJ((shape, shape), csr=entries, comm=self.team.comm)
        del entries
        try:
            if PETSc.Options().getString("pc_type", "mg") != "mg":
                best = self._once(matrix, b, rtol, MANY, lambda krylov: True)
            else:
                for outcome in self._attempts(matrix, b, rtol, upwinds.mean() > 0.5):
                    best = outcome if outcome.left < best.left else best
                    if best.left <= max(2 * rtol, ENOUGH):
                        break
        finally:
            matrix.destroy()
        return size * best.x if best.left < USEFUL else None

    def _entries(self, jacobian: Jacobian) -> tuple[Any, ...]:
        size, wide = len(self.free), int(self.numbers.max()) + 1
        own = np.arange(size, dtype=self.numbers.dtype)
        entries = [(np.ones(size), own, self.numbers[self.free])]
        for at, weights, places, kept in jacobian.tables(self.numbers):
            entries.append((-weights[kept], np.repeat(own[at], counted(kept)), places[kept]))
        # SciPy's sums of matrices would need room for every rank's columns.
        data, row, column = map(np.concatenate, zip(*entries))
        del entries
        matrix = csr_array((data, (row, column)), (size, wide))
        check_petsc(matrix.nnz, "entries of the matrix on one rank")
        start, column = (
            a.astype(PETSc.IntType, copy=False) for a in (matrix.indptr, matrix.indices)
        )
        return start, column, matrix.data

    def _attempts(self, matrix: Any, b: Floats, rtol: float, upwind: bool) -> Iterator[Outcome]:
        """Solves, each for when those before have failed."""
        transport = bool(self.team.meet(self.transport).any())
        if upwind and (transport or self._looping < LOOPING):
            exact = self._downwind(matrix, b, transport)
            self._looping = 0 if exact else self._looping + 1
            if exact:
                yield exact
        yield self._multigrid(matrix, b, rtol)
        self.release()
        log.info("multigrid failed; trying block Jacobi")
        yield self._once(matrix, b, rtol, MANY, _preconditioner("bjacobi"))
        if matrix.size[0] <= LARGEST_DIRECT[self.layout.dim]:
            yield self._once(matrix, b, rtol, FEW, _preconditioner("redundant"))

    def _downwind(self, matrix: Any, b: Floats, transport: bool) -> Outcome | None:
        """As in serial, only a drift's large loops are factorised; and endless walks are cut."""
        longest = LONGEST * matrix.size[0]
        factorable = transport and len(b) <= LARGEST_UPWIND[self.layout.dim]

        def solve(own: Any) -> Outcome:
            return self._once(
                own, b, EXACT, FEW, lambda krylov: use_downwind(self.team, krylov, own, factorable)
            )

        outcome = solve(matrix)
        if outcome.left < ENOUGH and self.team.meet(abs(outcome.x).max()).max() < longest:
            return outcome
        leaking = matrix.copy()
        try:
            leaking.shift(1 / longest)
            outcome = solve(leaking)
        finally:
            leaking.destroy()
        return outcome if outcome.left < ENOUGH else None

    def _multigrid(self, matrix: Any, b: Floats, rtol: float) -> Outcome:
        """On the levels of an earlier matrix while they serve."""
        digits = max(1.0, -np.log10(rtol))
        if self._krylov is not None and self._wasted < SETUP_ITERATIONS and self._serves(matrix):
            expected = int(np.ceil(self._rate * digits))
            self._krylov.setTolerances(rtol=rtol, max_it=expected + SETUP_ITERATIONS)
            self._krylov.setFromOptions()
            outcome = self._run(self._krylov, matrix, b)
            self._wasted += max(0, outcome.iterations - expected)
            if outcome.left <= 2 * rtol:
                return outcome
        self.release()
        self._krylov = self._create(matrix, rtol, FEW)
        use_multigrid(self.team, self._krylov, matrix, self.keys)
        self._krylov.setFromOptions()
        outcome = self._run(self._krylov, matrix, b)
        self._rate, self._wasted = outcome.iterations / digits, 0
        self.work += 10 * SETUP_ITERATIONS
        return outcome

    def _serves(self, matrix: Any) -> bool:
        """Give the kept solver a new matrix. Returns whether its own is near that."""
        with ExitStack() as cleanup:
            (last, first), (probe, old) = self._krylov.getOperators(), matrix.createVecs()
            new = old.duplicate()
            for thing in (last, first, probe, old, new):
                cleanup.callback(thing.destroy)
            self._krylov.setOperators(matrix, first)
            probe.array[:] = np.random.default_rng(self.team.rank).random(len(self.free)) - 0.5
            self.team.meet()
            first.mult(probe, old)
            matrix.mult(probe, new)
            new.axpy(-1, old)
            return bool(self.keeps or new.norm() < NEAR * old.norm())

    def _once(
        self, matrix: Any, b: Floats, rtol: float, limit: int, prepare: Callable[[Any], bool]
    ) -> Outcome:
        krylov = self._create(matrix, rtol, limit)
        try:
            if not prepare(krylov):
                return Outcome(b, np.inf, 0)
            krylov.setFromOptions()
            return self._run(krylov, matrix, b)
        finally:
            krylov.destroy()

    def _create(self, matrix: Any, rtol: float, limit: int) -> Any:
        self.team.meet()
        krylov = PETSc.KSP().create(self.team.comm)
        krylov.setOperators(matrix)
        krylov.setType("bcgs")
        if not PETSc.Options().hasName("ksp_type"):  # some types lack this norm
            krylov.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        krylov.setTolerances(rtol=rtol, divtol=1e8, max_it=limit)
        return krylov

    def _run(self, krylov: Any, matrix: Any, b: Floats) -> Outcome:
        """The residual is worked out anew, since PETSc's may be an estimate, or preconditioned."""
        self.team.meet()
        with ExitStack() as cleanup:
            x, right = matrix.createVecs()
            product = right.duplicate()
            for vector in (x, right, product):
                cleanup.callback(vector.destroy)
            right.array[:] = b
            krylov.solve(right, x)
            matrix.mult(x, product)
            product.axpy(-1, right)
            left, steps = product.norm() / right.norm(), krylov.getIterationNumber()
            log.debug("linear solve: %d iterations left %.1e of the residual", steps, left)
            self.work += 10 + 8 * steps
            return Outcome(x.array.copy(), left if np.isfinite(left) else np.inf, steps)


def _preconditioner(kind: str) -> Callable[[Any], bool]:
    def prepare(krylov: Any) -> bool:
        krylov.getPC().setType(kind)
        return True

    return prepare
