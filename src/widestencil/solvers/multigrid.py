"""BiCGStab, preconditioned by aggregation multigrid. The inner loops are compiled.

An aggregate is a set of rows that share a box and are linked within it. Asking for links keeps
apart the sublattices that a stencil of pure lattice directions decouples.
"""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse import csr_array, eye_array

from .._kernels import multigrid as kernels
from .._threads import run, spans
from .._types import Floats, Ints

log = logging.getLogger("widestencil")

# Boxes are the smallest that hold both ends of this share of the links.
LINKS_WITHIN = 0.4
# Constants on aggregates overstate a smooth error's energy, so their correction falls short.
OVERCORRECTION = 1.4
DIRECT_SIZE = 120


def blocks_for(size: int) -> list[tuple[int, int]]:
    """Row ranges that are smoothed independently. They depend on the size alone, not on threads."""
    count = 1 << max(0, int(np.log2(max(size, 1) / 4096) / 2))
    return spans(size, -(-size // count) or 1)


class Level:
    """A matrix with unit diagonal, whose rows were divided by `diagonal`."""

    def __init__(self, diagonal: Floats, room: int, keys: Ints, workers: int) -> None:
        self.size, self.diagonal, self.keys, self.workers = len(diagonal), diagonal, keys, workers
        self.start, self.count = np.empty(self.size, np.int64), np.empty(self.size, np.intc)
        self.columns, self.values = np.empty(room + 1, np.intc), np.empty(room + 1)
        self.matrix = kernels.Matrix(self.start, self.count, self.columns, self.values, diagonal)
        self.blocks = blocks_for(self.size)
        self.coarse: Level | None = None
        self.factors: tuple[Floats, Ints] | None = None

    def each(self, kernel: Callable[..., Any], *args: Any) -> list[Any]:
        if len(self.blocks) == 1:
            return [kernel(*args, 0, self.size)]
        return run(lambda span: kernel(*args, *span), self.blocks, self.workers)

    def summed(self, kernel: Callable[..., Any], *args: Any) -> tuple[float, float]:
        first, second = map(sum, zip(*self.each(kernel, *args)))
        return first, second

    def entries(self) -> tuple[Floats, Ints, Ints]:
        ends = np.concatenate([[0], np.cumsum(self.count)])
        at = np.repeat(self.start - ends[:-1], self.count) + np.arange(ends[-1])
        return self.values[at], self.columns[at], ends

    @classmethod
    def of(cls, links: csr_array, keys: Ints, workers: int) -> "Level":
        """The matrix I − links."""
        diagonal = 1 - links.diagonal()
        level = cls(diagonal, links.nnz, keys, workers)
        level.start[:], level.count[:] = links.indptr[:-1], np.diff(links.indptr)
        row = np.repeat(np.arange(level.size), level.count)
        level.columns[:-1] = links.indices
        level.values[:-1] = np.where(links.indices == row, 0, links.data / diagonal[row])
        return level

    def prepare(self, weight: Floats | None = None) -> None:
        """Build the coarser levels. `weight` is that of each row in its aggregate's equation."""
        self.smoothed = np.empty(self.size)
        if self.size <= DIRECT_SIZE:
            values, columns, _ = self.entries()
            dense = np.eye(self.size)
            np.subtract.at(dense, (np.repeat(np.arange(self.size), self.count), columns), values)
            self.factors = dgetrf(dense)[:2]
            return
        links = np.cumsum(self.matrix.link_lengths(self.keys, self.size // 1500 | 1))
        bits = min(int(np.searchsorted(links, LINKS_WITHIN * links[-1])), 62)
        self.group = np.empty(self.size, np.intc)
        for wider in (0, 1, 2, 4, 8):
            counts = self.each(self.matrix.aggregate, self.keys, min(bits + wider, 62), self.group)
            if sum(counts) < 0.45 * self.size:
                break
        if not 0 < sum(counts) < 0.8 * self.size:
            return

        first = np.cumsum([0, *counts])
        room = np.cumsum([0, *(self.count[lo:hi].sum() for lo, hi in self.blocks)])
        self.coarse = coarse = Level(np.empty(first[-1]), room[-1], np.empty(first[-1], np.int64), self.workers)
        self.share = np.ones(self.size) if weight is None else weight.copy()

        def renumber(k: int) -> None:
            group = self.group[slice(*self.blocks[k])]
            np.add(group, first[k], out=group, where=group >= 0, casting="unsafe")

        def coarsen(k: int) -> None:
            self.matrix.coarsen(
                coarse.matrix, self.group, self.share, self.keys, coarse.keys, *first[k : k + 2], room[k], *self.blocks[k]
            )

        run(renumber, range(1, len(self.blocks)), self.workers)
        run(coarsen, range(len(self.blocks)), self.workers)
        coarse.prepare(coarse.diagonal)
        self.coarse_b, self.coarse_x = np.empty((2, coarse.size))

    def cycle(self, b: Floats, x: Floats, improve: bool = False) -> None:
        """One cycle for A x = b, from zero or, if `improve`, from x."""
        if self.factors is not None:
            x[:] = dgetrs(*self.factors, b)[0]
            return
        y, coarse = self.smoothed, self.coarse
        if improve:
            self.each(self.matrix.sweep, b, x, y, False)
        else:
            self.each(self.matrix.sweep_from_zero, b, y)
        if coarse is not None:
            self.coarse_b[:] = 0
            self.each(self.matrix.restrict, b, y, self.group, self.share, self.coarse_b)
            coarse.cycle(self.coarse_b, self.coarse_x)
            # A second visit makes it a W-cycle, where that keeps the cost linear.
            if coarse.factors is None and coarse.size < 0.4 * self.size:
                coarse.cycle(self.coarse_b, self.coarse_x, improve=True)
            self.each(kernels.prolong, self.coarse_x, self.group, OVERCORRECTION, y)
        self.each(self.matrix.sweep, b, y, x, True)

    def sizes(self) -> list[int]:
        return [self.size, *(self.coarse.sizes() if self.coarse else [])]


def solve(level: Level, reflecting: Ints, b: Floats, rtol: float, limit: int) -> tuple[Floats, float, int]:
    """Solve as `bicgstab` does, after eliminating the rows of Neumann and Robin conditions.

    Left in, they look like a drift to the coarse levels, and accurate ones upset the smoother.
    They lead inward in at most three steps (corner, edge, face), so their inverse is a short sum.
    """
    if not len(reflecting):
        level.prepare()
        return bicgstab(level, b, rtol, limit)
    inner = np.delete(np.arange(level.size), reflecting)
    links = csr_array(level.entries(), (level.size,) * 2)
    inner_rows, outer_rows = links[inner], links[reflecting]
    inverse = identity = eye_array(len(reflecting), format="csr")
    for _ in range(4):
        inverse = identity + outer_rows[:, reflecting] @ inverse
    outward, extension, own = inner_rows[:, reflecting], inverse @ outer_rows[:, inner], inverse @ b[reflecting]
    reduced = Level.of(inner_rows[:, inner] + outward @ extension, level.keys[inner], level.workers)
    reduced.prepare(reduced.diagonal)
    x = np.empty(level.size)
    x[inner], left, cycles = bicgstab(reduced, (b[inner] + outward @ own) / reduced.diagonal, rtol, limit)
    x[reflecting] = own + extension @ x[inner]
    return x, left, cycles


def bicgstab(level: Level, b: Floats, rtol: float, limit: int) -> tuple[Floats, float, int]:
    """The solution, the share of the residual that is left, and the number of cycles."""
    x, r, p = np.zeros(level.size), b.copy(), b.copy()
    z, v, t = np.empty((3, level.size))
    rho = start = square = float(np.einsum("i,i->", b, b))
    cycles = 0
    while cycles < limit and start * rtol**2 < square < 1e12 * start:
        level.cycle(p, z)
        along = level.summed(level.matrix.multiply, z, v, b)[0]
        if along == 0 or rho == 0:
            break
        alpha = rho / along
        square = level.summed(kernels.advance, alpha, z, v, x, r, b)[1]
        cycles += 1
        if square <= start * rtol**2:
            break
        level.cycle(r, z)
        mixed, size = level.summed(level.matrix.multiply, z, t, r)
        if not 0 < abs(mixed) < np.inf or not 0 < size < np.inf or mixed / size == 0:
            break
        omega = mixed / size
        previous, (rho, square) = rho, level.summed(kernels.advance, omega, z, t, x, r, b)
        level.each(kernels.redirect, rho / previous * alpha / omega, omega, r, v, p)
        cycles += 1
    log.debug("linear solve: %d cycles on levels %s", cycles, level.sizes())
    return x, (square / start) ** 0.5 if start else 0.0, cycles
