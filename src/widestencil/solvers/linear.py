"""The linear solve of a Newton step."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from scipy.sparse import coo_array, csr_array, eye_array
from scipy.sparse.linalg import bicgstab, splu

from .._checks import real_array
from .._threads import interruptible, run
from .._types import Floats, Ints
from ..stencils.layout import Layout
from ..stencils.terms import Rows, Scale

if TYPE_CHECKING:
    from .multigrid import Level

log = logging.getLogger("widestencil")

LinearSolver: TypeAlias = Callable[[csr_array, Floats], Floats]

CYCLES = 150
# A solve that leaves more of the residual than this has failed.
USEFUL = 0.3
# Factors of wide stencils fill in a hundredfold, so the last resort is for small systems only.
LARGEST_DIRECT = {2: 40_000, 3: 8_000}


@dataclass(frozen=True)
class Jacobian:
    """−J with each row divided by its diagonal, as the sets of rows that make it up."""

    rows: list[tuple[Ints, list[tuple[Scale, Rows]]]]  # nodes, and their scaled rows
    unknown: Ints  # each node's place among the unknowns, or -1 if its value is given
    diagonal: Floats

    def links(self, columns: Ints, shape: tuple[int, int]) -> csr_array:
        """The off-diagonal weights, with node j in column ``columns[j]``."""
        i, j, values = [self.unknown[:0]], [columns[:0]], [np.empty(0)]
        for nodes, parts in self.rows:
            at = self.unknown[nodes, None]
            for scale, rows in parts:
                weights = rows.weights * (np.reshape(scale, (-1, 1)) / self.diagonal[at])
                kept = (weights != 0) & (columns[rows.columns] >= 0)
                i.append(np.broadcast_to(at, kept.shape)[kept])
                j.append(columns[rows.columns[kept]])
                values.append(weights[kept])
        return coo_array((np.concatenate(values), (np.concatenate(i), np.concatenate(j))), shape).tocsr()

    def to_csr(self) -> csr_array:
        size = len(self.diagonal)
        return eye_array(size, format="csr") - self.links(self.unknown, (size, size))

    def to_level(self, keys: Ints, workers: int) -> "Level":
        from .multigrid import Level, blocks_for

        widths = [sum(rows.columns.shape[1] for _, rows in parts) for _, parts in self.rows]
        ends = np.cumsum([0, *(width * len(nodes) for width, (nodes, _) in zip(widths, self.rows))])
        level = Level(self.diagonal, int(ends[-1]), keys, workers)

        def fill(task: tuple[int, int, int]) -> None:
            k, lo, hi = task
            nodes, parts = self.rows[k]
            level.matrix.open_rows(nodes, self.unknown, ends[k], widths[k], lo, hi)
            for scale, rows in parts:
                scales = np.broadcast_to(scale, len(nodes))
                level.matrix.add(nodes, self.unknown, scales, rows.columns, rows.weights, lo, hi)

        run(fill, [(k, *span) for k, (nodes, _) in enumerate(self.rows) for span in blocks_for(len(nodes))], workers)
        return level


class Solver:
    """Solves with Jacobians, and counts its work in products with the matrix."""

    def __init__(self, layout: Layout, free: Ints, custom: LinearSolver | None) -> None:
        self.layout, self.custom, self.keys = layout, custom, layout.keys[free]
        self.work = 0.0
        self.patient = True  # False gives up early, and never factorises a large matrix

    def solve(self, jacobian: Jacobian, b: Floats, rtol: float) -> Floats | None:
        size = abs(b).max(initial=0)
        if size == 0:
            return b
        self.work += 10
        if self.custom is not None:
            x = real_array(self.custom(jacobian.to_csr(), b.copy()), "linear_solver's result")
            if x.shape != b.shape:
                raise ValueError(f"linear_solver must return shape {b.shape}, not {x.shape}")
        else:
            x = size * self._iterate(jacobian, b / size, rtol)
        return x if np.isfinite(x).all() else None

    def _iterate(self, jacobian: Jacobian, b: Floats, rtol: float) -> Floats:
        limit = CYCLES if self.patient else CYCLES // 3
        if self.layout.backend == "compiled":
            from . import multigrid

            level = jacobian.to_level(self.keys, self.layout.workers)
            x, left, cycles = multigrid.solve(level, jacobian.unknown[jacobian.rows[1][0]], b, rtol, limit)
        else:
            matrix, steps = jacobian.to_csr(), []
            x = bicgstab(matrix, b, rtol=rtol, maxiter=10 * limit, callback=lambda _: steps.append(1))[0]
            left, cycles = np.linalg.norm(b - matrix @ x) / np.linalg.norm(b), len(steps) // 2
        self.work += 5 * cycles
        if left <= max(2 * rtol, 1e-2):
            return x
        log.debug("the Krylov solve left %.1e of the residual", left)
        if len(b) <= LARGEST_DIRECT[self.layout.dim] / (1 if self.patient else 10):
            self.work += 5 * CYCLES
            try:
                return interruptible(splu, jacobian.to_csr().tocsc()).solve(b)
            except RuntimeError:  # singular
                left = np.inf
        return x if left < USEFUL else np.full_like(b, np.nan)
