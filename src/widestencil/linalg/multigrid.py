"""BiCGStab, preconditioned by aggregation multigrid. The inner loops are compiled.

An aggregate is a set of rows that share a box and are linked within it. Asking for links keeps
apart the sublattices that a stencil of pure lattice directions decouples.
"""

import logging
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._kernels import multigrid as kernels
from .._threads import run, spans
from .._types import Floats, Ints
from .jacobian import Jacobian

log = logging.getLogger("widestencil")

# Boxes are the smallest that hold both ends of this share of the links.
LINKS_WITHIN = 0.4
# Constants on aggregates overstate a smooth error's energy, so their correction falls short.
OVERCORRECTION = 1.4
# An aggregate's equation should weigh its rows as often as a walk along the links visits them.
# Equal weights will do unless rows have a single direction, whose lines gather the walks.
VISIT_SWEEPS = 3
# A level this much smaller than the one above is visited twice: a W-cycle of linear cost.
SECOND_VISIT = 0.4
DIRECT_SIZE = 100
# Old levels are rebuilt once they have cost this many cycles more than new ones would have.
SETUP_CYCLES = 4
# The cycles that a digit takes, at best, once the rough part of the error has gone.
USUAL_RATE = 2.5
# A level with fewer rows is one block: threads would cost more than they gain.
SHARED_SIZE = 50_000


class Effort(NamedTuple):
    rtol: float
    limit: int  # of cycles
    thorough: bool  # whether to pay for a better preconditioner


class Outcome(NamedTuple):
    x: Floats
    left: float  # the share of the residual
    cycles: int


class Below(NamedTuple):
    group: Ints
    share: NDArray[np.float32]
    coarse: "Level"


def blocks_for(size: int) -> list[tuple[int, int]]:
    """Row ranges that are smoothed independently. They depend on the size alone, not on threads."""
    count = 1 << max(0, int(np.log2(4 * size / SHARED_SIZE) / 2))
    return spans(size, -(-size // count))


class Level:
    """A matrix with unit diagonal, and the coarser ones below it."""

    def __init__(self, keys: Ints, room: int, workers: int) -> None:
        self.size, self.keys, self.workers = len(keys), keys, workers
        self.matrix = kernels.Matrix(self.size, room)
        self.blocks = blocks_for(self.size)
        # The weight of each row in its aggregate's equation.
        self.share: NDArray[np.float32] = np.ones(self.size, np.float32)
        self.coarse: Level | None = None
        self.group = np.full(self.size, -1, np.intc)
        self.whole: kernels.Cycle | None = None

    def each(self, kernel: Callable[..., Any], *args: Any) -> list[Any]:
        if len(self.blocks) == 1:
            return [kernel(*args, 0, self.size)]
        return run(lambda span: kernel(*args, *span), self.blocks, self.workers)

    def summed(self, kernel: Callable[..., Any], *args: Any) -> tuple[float, float]:
        first, second = map(sum, zip(*self.each(kernel, *args)))
        return first, second

    def prepare(self, count_visits: bool = False) -> None:
        """Build the smoother and the coarser levels."""
        if count_visits:
            self.matrix.count_visits(self.share, VISIT_SWEEPS)
        inverse = self.matrix.invert() if self.size <= DIRECT_SIZE else None
        if inverse is None:
            # One block cannot be shared, but these two jobs can run side by side.
            side_by_side = len(self.blocks) == 1 and self.size > SHARED_SIZE / 10
            jobs: list[Callable[[], object]] = [self._coarsen, self._factor]
            run(lambda job: job(), jobs, self.workers if side_by_side else 1)
        self._connect(inverse)

    def adopt(self, below: Below) -> None:
        """Build only the smoother, and take the coarser levels of a matrix much like this one."""
        self.group, self.share, self.coarse = below
        self._factor()
        self._connect(None)

    def _factor(self) -> None:
        self.each(self.matrix.factor)

    def _connect(self, inverse: Floats | None) -> None:
        coarse = self.coarse
        self.twice = coarse is not None and coarse.size < SECOND_VISIT * self.size
        if len(self.blocks) == 1:
            given = (inverse, coarse.whole if coarse else None, self.twice, OVERCORRECTION)
            self.whole = kernels.Cycle(self.matrix, self.group, self.share, *given)
        else:
            self.x = np.empty(self.size + self.matrix.mirror)
            self.change = np.empty(self.size, np.float32)

    def _coarsen(self) -> None:
        links = np.cumsum(self.matrix.link_lengths(self.keys, self.size // 1000 | 1))
        bits = int(np.searchsorted(links, LINKS_WITHIN * links[-1]))
        for wider in (0, 1, 2, 4, 8):
            counts = self.each(self.matrix.aggregate, self.keys, min(bits + wider, 62), self.group)
            if sum(counts) < 0.45 * self.size:
                break
        if not 0 < sum(counts) < 0.8 * self.size:
            self.group[:] = -1
            return

        first = np.cumsum([0, *counts]).tolist()
        room = np.cumsum([0, *(self.matrix.links_in(*span) for span in self.blocks)])
        self.coarse = coarse = Level(np.empty(first[-1], np.int64), room[-1], self.workers)
        whole = len(coarse.blocks) == 1
        if not whole:
            coarse.blocks = [(lo, hi) for lo, hi in pairwise(first) if hi > lo]

        def renumber(k: int) -> None:
            group = self.group[slice(*self.blocks[k])]
            group += (group >= 0) * np.intc(first[k])

        def coarsen(k: int) -> None:
            given = (coarse.matrix, self.group, self.share, self.keys, coarse.keys, coarse.share)
            self.matrix.coarsen(*given, first[k], first[k + 1], room[k], whole, *self.blocks[k])

        run(renumber, range(1, len(self.blocks)), self.workers)
        run(coarsen, range(len(self.blocks)), self.workers)
        if whole and len(self.blocks) > 1:
            coarse.matrix.close_gaps()
        coarse.prepare()

    def cycle(self, b: Floats, times: int = 1) -> Floats:
        """Cycles for A x = b, from zero: a coarse correction, then smoothing. The result is
        overwritten by the next."""
        if self.whole:
            return self.whole.run(b, times)
        correction = left = b
        for again in range(times):
            if self.coarse is not None:
                if again:
                    left = np.empty(self.size)
                    self.each(self.matrix.multiply, self.x, left, b)
                    np.subtract(b, left, out=left)
                coarse_b = np.zeros(self.coarse.size)
                self.each(kernels.restrict, left, self.group, self.share, coarse_b)
                correction = self.coarse.cycle(coarse_b, 1 + self.twice)
            self.each(self.matrix.prolong, correction, self.group, OVERCORRECTION, again, self.x)
            self.each(self.matrix.smooth, b, self.x, self.change)
        return self.x

    def sizes(self) -> list[int]:
        return [self.size, *(self.coarse.sizes() if self.coarse else [])]


class Kept:
    """Solves with one plain Jacobian after another. Those that are `alike` share coarse levels
    while they serve."""

    def __init__(self) -> None:
        self.below: Below | None = None
        self.rate = self.wasted = 0.0
        self.alike = False

    def __call__(
        self, jacobian: Jacobian, b: Floats, keys: Ints, workers: int, effort: Effort
    ) -> Outcome:
        if not self.alike or self.wasted >= SETUP_CYCLES:
            self.below = None
        level, digits = packed(jacobian, keys, workers), max(1.0, -np.log10(effort.rtol))
        if self.below is not None:
            level.adopt(self.below)
            limit = min(effort.limit, int(1.5 * self.rate * digits) + SETUP_CYCLES)
            outcome = bicgstab(level, level.cycle, b, effort._replace(limit=limit))
            self.wasted += max(0, outcome.cycles - np.ceil(self.rate * digits))
            if outcome.left <= effort.rtol:
                return outcome
            self.below = None
            del level, outcome
            level = packed(jacobian, keys, workers)
        level.prepare(effort.thorough)
        outcome = bicgstab(level, level.cycle, b, effort)
        self.below = Below(level.group, level.share, level.coarse) if level.coarse else None
        self.rate, self.wasted = max(outcome.cycles / digits, USUAL_RATE), 0
        return outcome


def packed(jacobian: Jacobian, keys: Ints, workers: int) -> Level:
    parts = [part for _, scaled in jacobian.rows for part in scaled]
    arrays = [
        (np.broadcast_to(s, len(keys)).astype(float, copy=False), r.columns, r.weights)
        for s, r in parts
    ]
    level = Level(keys, sum(r.columns.size for _, r in parts), workers)
    decay = np.broadcast_to(jacobian.decay, len(keys))
    level.each(level.matrix.pack, arrays, jacobian.unknown, jacobian.diagonal, decay)
    return level


def bicgstab(
    level: Level, precondition: Callable[[Floats], Floats], b: Floats, effort: Effort
) -> Outcome:
    rtol, limit, _ = effort
    x, r, p = np.zeros(level.size), b.copy(), b.copy()
    v, t = np.empty((2, level.size))
    rho = start = square = float(np.einsum("i,i->", b, b))
    cycles = 0
    while cycles < limit and start * rtol**2 < square < 1e12 * start:
        z = precondition(p)
        along = level.summed(level.matrix.multiply, z, v, b)[0]
        if along == 0 or rho == 0:
            break
        alpha = rho / along
        square = level.summed(kernels.advance, alpha, z, v, x, r, b)[1]
        cycles += 1
        if square <= start * rtol**2:
            break
        z = precondition(r)
        mixed, size = level.summed(level.matrix.multiply, z, t, r)
        if not 0 < abs(mixed) < np.inf or not 0 < size < np.inf or mixed / size == 0:
            break
        omega = mixed / size
        previous, (rho, square) = rho, level.summed(kernels.advance, omega, z, t, x, r, b)
        level.each(kernels.redirect, rho / previous * alpha / omega, omega, r, v, p)
        cycles += 1
    log.debug("linear solve: %d cycles on levels %s", cycles, level.sizes())
    return Outcome(x, (square / start) ** 0.5 if start else 0.0, cycles)
