"""Multigrid for a Jacobian with rows of Neumann and Robin conditions, which it eliminates.

Left in, they look like a drift to the coarse levels, and accurate ones upset the smoother.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.linalg import splu

from .._sets import union
from .._threads import interruptible
from .._types import Floats, Ints, Mask
from .jacobian import Jacobian
from .multigrid import Effort, Level, Outcome, bicgstab

# The rows lead inward in a few steps (corner, edge, face), so their inverse is a short sum.
INWARD_STEPS = 4
# Across a thin wall they lead to each other. A row whose sum would leave out more than this stays.
LEFT_OUT = 1e-6
# The most entries of a layer that is factorised.
LARGEST_LAYER = 1_500_000


def solve(jacobian: Jacobian, b: Floats, keys: Ints, workers: int, effort: Effort) -> Outcome:
    inner = np.arange(len(b))[jacobian.governed]
    outer = np.delete(np.arange(len(b)), inner)
    links = jacobian.links(jacobian.unknown, len(b))
    along, lingering = abs(links[outer][:, outer]), np.ones(len(outer))
    for _ in range(INWARD_STEPS + 1):
        lingering = along @ lingering
    inner, outer = union(inner, outer[lingering > LEFT_OUT]), outer[lingering <= LEFT_OUT]
    if not len(inner):
        inner, outer = outer, inner
    inner_rows, outer_rows = links[inner], links[outer]
    inverse = identity = eye_array(len(outer), format="csr")
    along = outer_rows[:, outer]
    for _ in range(INWARD_STEPS):
        inverse = identity + along @ inverse
    outward = inner_rows[:, outer]
    extension, own = inverse @ outer_rows[:, inner], inverse @ b[outer]
    links = inner_rows[:, inner] + outward @ extension
    diagonal = 1 - links.diagonal()
    diagonal[diagonal == 0] = 1
    links = csr_array(diags_array(1 / diagonal) @ (links - diags_array(links.diagonal())))

    level, layer = _level(links, diagonal, keys[inner], workers), np.diff(outward.indptr) > 0
    precondition = _with_exact_layer(level, links, diagonal, layer) if effort.thorough else None
    if precondition is None:
        level.prepare(effort.thorough)
    right = (b[inner] + outward @ own) / diagonal
    outcome, x = bicgstab(level, precondition or level.cycle, right, effort), np.empty(len(b))
    x[inner], x[outer] = outcome.x, own + extension @ outcome.x
    return outcome._replace(x=x)


def _level(links: csr_array, diagonal: Floats, keys: Ints, workers: int) -> Level:
    level = Level(keys, links.nnz, workers)
    start, columns = links.indptr.astype(np.int64), links.indices.astype(np.intc)
    level.each(level.matrix.copy, start, columns, links.data)
    level.share[:] = diagonal
    return level


def _with_exact_layer(
    level: Level, links: csr_array, diagonal: Floats, layer: Mask
) -> Callable[[Floats], Floats] | None:
    """In a corner, accurate conditions can leave a row with a diagonal near zero, or negative.

    So cycle on a matrix without the negative weights of the rows that they changed, and then
    solve those rows exactly. Returns None if that is needless or too dear.
    """
    rows = links[layer]
    if rows.nnz > LARGEST_LAYER or rows.data.min(initial=0) >= 0:
        return None
    rows = eye_array(len(layer), format="csr")[layer] - rows
    try:
        factors = interruptible(splu, rows[:, layer].tocsc())
    except RuntimeError:  # singular
        return None
    weights = csr_array(diags_array(diagonal) @ links)
    leak = np.maximum(diagonal - weights.sum(axis=1), 0)
    weights.data[np.repeat(layer, np.diff(weights.indptr)) & (weights.data < 0)] = 0
    total = np.where(layer, weights.sum(axis=1) + leak, diagonal)
    total[total == 0] = 1
    tame = _level(csr_array(diags_array(1 / total) @ weights), total, level.keys, level.workers)
    tame.prepare()

    def precondition(r: Floats) -> Floats:
        z = tame.cycle(r * (diagonal / total))[: len(r)]
        z[layer] += factors.solve(r[layer] - rows @ z)
        return z

    return precondition
