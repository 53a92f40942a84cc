"""Multigrid for a Jacobian with rows of Neumann and Robin conditions, which it eliminates.

Left in, they look like a drift to the coarse levels, and accurate ones upset the smoother.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from .._sets import union
from .._types import Floats, Ints
from .jacobian import Jacobian
from .multigrid import Effort, Level, Outcome, bicgstab

# The rows lead inward in a few steps (corner, edge, face), so their inverse is a short sum.
INWARD_STEPS = 4
# Across a thin wall they lead to each other. A row whose sum would leave out more than this stays.
LEFT_OUT = 1e-6


class Reduced(NamedTuple):
    """The inner rows, once the outer unknowns are ``inverse @ b + extension @ x``."""

    level: Level
    diagonal: Floats  # by which they have been divided
    inverse: csr_array
    extension: csr_array


def solve(jacobian: Jacobian, b: Floats, keys: Ints, workers: int, effort: Effort) -> Outcome:
    links = jacobian.links(jacobian.unknown, len(b))
    inner, outer = _split(links, np.arange(len(b))[jacobian.governed])
    inner_rows, outer_rows = links[inner], links[outer]
    inward, outward = inner_rows[:, inner], inner_rows[:, outer]
    del links, inner_rows

    def reduced(conditions: csr_array) -> Reduced:
        inverse = identity = eye_array(len(outer), format="csr")
        along = conditions[:, outer]
        for _ in range(INWARD_STEPS):
            inverse = identity + along @ inverse
        extension = inverse @ conditions[:, inner]
        return Reduced(
            *_level(inward + outward @ extension, keys[inner], workers), inverse, extension
        )

    # Accurate conditions can leave a row beside the wall with a diagonal near zero, or negative.
    # Monotone ones shift the spectrum only by the ratio of the fluxes, so the cycles use those.
    true = tame = reduced(outer_rows)
    if outer_rows.data.min(initial=0) < 0:
        tame = reduced(_without_negatives(outer_rows))
    tame.level.prepare(effort.thorough)
    scale = true.diagonal / tame.diagonal
    cycle = true.level.cycle if tame is true else lambda r: tame.level.cycle(r * scale)

    own = true.inverse @ b[outer]
    right = (b[inner] + outward @ own) / true.diagonal
    outcome, x = bicgstab(true.level, cycle, right, effort), np.empty(len(b))
    x[inner], x[outer] = outcome.x, own + true.extension @ outcome.x
    return outcome._replace(x=x)


def _split(links: csr_array, governed: Ints) -> tuple[Ints, Ints]:
    """The rows that stay, and those that are eliminated."""
    outer = np.delete(np.arange(len(links.indptr) - 1), governed)
    along, lingering = abs(links[outer][:, outer]), np.ones(len(outer))
    for _ in range(INWARD_STEPS + 1):
        lingering = along @ lingering
    inner, outer = union(governed, outer[lingering > LEFT_OUT]), outer[lingering <= LEFT_OUT]
    return (inner, outer) if len(inner) else (outer, inner)


def _without_negatives(rows: csr_array) -> csr_array:
    """Their positive weights, scaled so that a constant leaks as much as before."""
    positive = rows.maximum(0)
    total = positive.sum(axis=1)
    scale = rows.sum(axis=1).clip(0, 1) / np.where(total > 0, total, 1)
    return csr_array(diags_array(scale) @ positive)


def _level(links: csr_array, keys: Ints, workers: int) -> tuple[Level, Floats]:
    """Rows that may link to themselves, as a level; and their diagonals."""
    diagonal = 1 - links.diagonal()
    diagonal[diagonal == 0] = 1
    links = csr_array(diags_array(1 / diagonal) @ (links - diags_array(links.diagonal())))
    level = Level(keys, links.nnz, workers)
    start, columns = links.indptr.astype(np.int64), links.indices.astype(np.intc)
    level.each(level.matrix.copy, start, columns, links.data)
    level.share[:] = diagonal
    return level, diagonal
