"""The linear solve of a Newton step."""

import logging
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import bicgstab, splu

from .._checks import real_array
from .._threads import interruptible
from .._types import Floats, Ints
from ..neighbours.layout import Layout
from . import banded, downwind
from .jacobian import Jacobian

log = logging.getLogger("widestencil")

LinearSolver: TypeAlias = Callable[[csr_array, Floats], Floats]

# Once a solve takes more cycles than this for each digit, later ones get a dearer set-up.
SLOW = 7
# A solve that leaves more of the residual than this has failed.
USEFUL = 0.3
# Factors of wide stencils fill in a hundredfold, so the last resort is for small systems only.
LARGEST_DIRECT = {1: 0, 2: 40_000, 3: 8_000}
# Those of upwind rows fill in far less.
LARGEST_UPWIND = {1: np.inf, 2: 1_200_000, 3: 40_000}

# In products with the matrix: the work of a set-up, and of a cycle.
SETUP_WORK, CYCLE_WORK = 10, 5

# The most cycles in one solve.
CYCLES = 150
# Rows that look upwind, but form large loops so many times running, are second differences.
LOOPING = 3


class Solver:
    """Solves with Jacobians, and counts its work in products with the matrix.

    It turns to the dearer multigrid once a solve is slow, or at once if it is `ill_conditioned`.
    """

    def __init__(
        self, layout: Layout, free: Ints, custom: LinearSolver | None, ill_conditioned: bool = False
    ) -> None:
        self.layout, self.custom, self.keys = layout, custom, layout.keys[free]
        self.work, self._ill_conditioned = 0.0, ill_conditioned
        self._looping = 0
        # Whether the Jacobians change slowly, so that a preconditioner is worth keeping.
        self.keeps = False
        # Whether the next one, at least, will be much like the last.
        self.settling = False
        # Whether the equation has a drift, and nothing that damps a walk along it.
        self.transport = False
        self._kept: Any = None

    @property
    def ill_conditioned(self) -> bool:
        return self._ill_conditioned

    def solve(self, jacobian: Jacobian, b: Floats, rtol: float) -> Floats | None:
        size = abs(b).max(initial=0)
        if size == 0:
            return b
        self.work += SETUP_WORK
        if self.custom is not None:
            x = real_array(self.custom(jacobian.to_csr(), b.copy()), "linear_solver's result")
            if x.shape != b.shape:
                raise ValueError(f"linear_solver must return shape {b.shape}, not {x.shape}")
        else:
            x = size * self._iterate(jacobian, b / size, rtol)
        return x if np.isfinite(x).all() else None

    def _multigrid(self, jacobian: Jacobian, b: Floats, rtol: float) -> tuple[Floats, float, int]:
        from . import elimination, multigrid  # which need the extension

        self._kept = self._kept or multigrid.Kept()
        # Where rows follow single lines, a small change reroutes them.
        self._kept.alike = self.keeps or (self.settling and not self._ill_conditioned)
        self.settling = False
        solve = self._kept if jacobian.is_plain else elimination.solve
        given, fair = (jacobian, b, self.keys, self.layout.workers), SLOW * -np.log10(rtol)
        if not self._ill_conditioned:
            outcome = solve(*given, multigrid.Effort(rtol, min(CYCLES, int(3 * fair)), False))
            self._ill_conditioned = outcome.cycles > fair or not outcome.left < USEFUL
            if not self._ill_conditioned or _solved(outcome.left, rtol):
                return outcome
            self._kept.alike = False
        return solve(*given, multigrid.Effort(rtol, CYCLES, True))

    def _iterate(self, jacobian: Jacobian, b: Floats, rtol: float) -> Floats:
        dim = self.layout.dim
        if self.transport and downwind.looks_upwind(jacobian, dim):
            exact = downwind.solve_transport(jacobian, b, len(b) <= LARGEST_UPWIND[dim])
            if exact is not None:
                return exact
        elif dim > 1 and self._looping < LOOPING and downwind.looks_upwind(jacobian, dim):
            exact = downwind.solve(jacobian, b)
            self._looping = self._looping + 1 if exact is None else 0
            if exact is not None:
                return exact
        if self.layout.dim == 1:
            exact = banded.solve(jacobian, b)
            return np.full_like(b, np.nan) if exact is None else exact
        if self.layout.backend == "compiled":
            x, left, cycles = self._multigrid(jacobian, b, rtol)
        else:
            x, left, cycles = _plain_krylov(jacobian.to_csr(), b, rtol, 10 * CYCLES)
        self.work += CYCLE_WORK * cycles
        if _solved(left, rtol):
            return x
        log.debug("the Krylov solve left %.1e of the residual", left)
        if len(b) <= LARGEST_DIRECT[self.layout.dim]:
            self.work += CYCLE_WORK * CYCLES
            try:
                return interruptible(splu, jacobian.to_csr().tocsc()).solve(b)
            except RuntimeError:  # singular
                left = np.inf
        return x if left < USEFUL else np.full_like(b, np.nan)


def _solved(left: float, rtol: float) -> bool:
    """Whether so little of the residual is left that no dearer solver is worth trying."""
    return left <= max(2 * rtol, 1e-2)


def _plain_krylov(
    matrix: csr_array, b: Floats, rtol: float, limit: int
) -> tuple[Floats, float, int]:
    """The reference's solver: x, the share of the residual that is left, and a count of work."""
    steps: list[int] = []
    x = bicgstab(matrix, b, rtol=rtol, maxiter=limit, callback=lambda _: steps.append(1))[0]
    return x, float(np.linalg.norm(b - matrix @ x) / np.linalg.norm(b)), len(steps) // 2
