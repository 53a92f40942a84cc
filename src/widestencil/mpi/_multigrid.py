"""Aggregation multigrid, run by PETSc's PCMG.

As in serial, an aggregate is a set of rows that share a box and are linked within it. None crosses
from one rank to another.
"""

from contextlib import ExitStack
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from .._types import Ints
from ._team import Team

# Boxes are the smallest that hold both ends of this share of the links' weight.
WEIGHT_WITHIN = 0.4
# A link joins two rows only if it has this share of the weight of its row's heaviest.
STRONG = 0.25
# Boxes are enlarged until the rows shrink to the first share, at which a W-cycle has linear cost.
# Above the second, there is no coarser level.
SHRUNK, USELESS = 0.4, 0.8
# Constants on aggregates overstate a smooth error's energy, so their correction falls short.
OVERCORRECTION = 1.3
# The steps of the walks that weigh the rows. At each, half of them stay.
VISIT_STEPS = 6
# A level of this many rows, or of so many for each rank, is gathered and factorised.
DIRECT_SIZE, DIRECT_PER_RANK = 500, 8
# The links from which the size of the boxes is chosen.
SAMPLES = 20_000


def own_block(matrix: Any) -> csr_array:
    """This rank's rows and columns."""
    block = matrix.getDiagonalBlock()
    try:
        return csr_array(block.getValuesCSR()[::-1], block.size)
    finally:
        block.destroy()


def aggregate(block: csr_array, keys: Ints) -> tuple[Ints, int]:
    """The aggregate of each row of a rank's own block, or -1 if it needs none; and their number."""
    size, start, column = len(keys), block.indptr, block.indices
    row = np.repeat(np.arange(size, dtype=column.dtype), np.diff(start))
    weight = np.where(row == column, 0, -block.data)
    heaviest = np.maximum.reduceat(weight, start[:-1])  # each row has its diagonal
    strong = np.flatnonzero(weight > STRONG * heaviest[row])
    if not len(strong):
        return np.full(size, -1), 0
    row, column = row[strong], column[strong]
    apart = keys[row] ^ keys[column]
    some = slice(None, None, 1 + len(strong) // SAMPLES)
    share = weight[strong[some]] / heaviest[row[some]]
    within = np.cumsum(np.bincount(np.frexp(apart[some])[1], share))
    bits = int(np.searchsorted(within, WEIGHT_WITHIN * within[-1]))
    for wider in (0, 1, 2, 4, 8):
        near = apart < 1 << min(bits + wider, 62)
        start = np.append(0, np.cumsum(np.bincount(row[near], minlength=size)))
        graph = csr_array((np.ones(start[-1]), column[near], start), (size, size))
        label = connected_components(graph, connection="weak")[1]
        # The smoother solves a row with no links.
        linked = np.bincount(label, heaviest) > 0
        if linked.sum() < SHRUNK * size:
            break
    return np.where(linked, np.cumsum(linked) - 1, -1)[label], int(linked.sum())


def _coarser(team: Team, matrix: Any, keys: Ints) -> tuple[Any, Ints] | None:
    """The interpolation from the next level, and that level's keys."""
    label, count = keys[:0], 0
    if len(keys):
        label, count = aggregate(own_block(matrix), keys)
    member, coarse_keys = label >= 0, np.zeros(count, np.int64)
    coarse_keys[label[member]] = keys[member]
    counts = team.meet(count)[:, 0].astype(np.int64)
    if not 0 < counts.sum() < USELESS * matrix.size[0]:
        return None
    start = np.append(0, np.cumsum(member)).astype(PETSc.IntType)
    column = (counts[: team.rank].sum() + label[member]).astype(PETSc.IntType)
    entries, shape = (start, column, np.ones(len(column))), ((len(keys), None), (count, None))
    team.meet()
    return PETSc.Mat().createAIJ(shape, csr=entries, comm=team.comm), coarse_keys


def _visits(matrix: Any) -> Any:
    """How often walks along the links visit each row. With equal weights in an aggregate's
    equation instead, the cycle diverges on the erratic rows of a first Newton step."""
    weight, change = matrix.createVecs()
    weight.set(1)
    for _ in range(VISIT_STEPS):
        matrix.multTranspose(weight, change)
        weight.axpy(-0.5, change)
    change.destroy()
    if not weight.min()[1] > 0.5 ** (VISIT_STEPS + 1):  # negative links make no walk
        weight.set(1)
    return weight


def use_multigrid(team: Team, krylov: Any, matrix: Any, keys: Ints) -> None:
    """Precondition by a W-cycle, with ILU(0) on each rank's rows after each coarse correction."""
    matrices = [matrix]
    transfers: list[tuple[Any, Any]] = []
    direct = max(DIRECT_SIZE, DIRECT_PER_RANK * team.size)
    with ExitStack() as cleanup:  # PETSc keeps its own references
        while matrices[0].size[0] > direct and (found := _coarser(team, matrices[0], keys)):
            constants, keys = found
            weighted, restriction = matrices[0], constants
            if not transfers:
                weighted, restriction, weight = matrix.copy(), constants.copy(), _visits(matrix)
                for scaled in (weighted, restriction):
                    scaled.diagonalScale(weight)
                    cleanup.callback(scaled.destroy)
                weight.destroy()
            matrices.insert(0, weighted.ptap(constants))
            transfers.insert(0, (restriction, constants * OVERCORRECTION))
            for made in (constants, matrices[0], transfers[0][1]):
                cleanup.callback(made.destroy)
        pc = krylov.getPC()
        pc.setType("mg")
        pc.setMGLevels(len(matrices))
        pc.getMGCoarseSolve().setOperators(matrices[0])
        if matrices[0].size[0] > direct:  # its rows are hardly linked
            pc.getMGCoarseSolve().getPC().setType("bjacobi")
        for level, (restriction, interpolation) in enumerate(transfers, 1):
            pc.setMGRestriction(level, restriction)
            pc.setMGInterpolation(level, interpolation)
            if matrices[level - 1].size[0] < SHRUNK * matrices[level].size[0]:
                pc.setMGCycleTypeOnLevel(level, PETSc.PC.MGCycleType.W)
            after, before = pc.getMGSmootherUp(level), pc.getMGSmootherDown(level)
            after.getPC().setType("bjacobi")
            before.setPC(after.getPC())  # in case an option asks for sweeps there too
            for smoother, sweeps in ((after, 1), (before, 0)):
                smoother.setOperators(matrices[level])
                smoother.setType("richardson")
                smoother.setTolerances(max_it=sweeps)
