"""Exact solves for upwind rows, which depend on each other in one direction or in small loops.

Policy iteration needs them exact. An error that digs a pit in u gives a policy that circles in it.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from .._threads import interruptible
from .._types import Floats
from .jacobian import Jacobian

# The rows that are looked at, to tell whether they are upwind.
SAMPLE = 256
# The factors of loops may have this many entries for each row, at worst.
FILL = 20
# A row whose weights sum to more than this has no way out of its own.
CLOSED = 1 - 1e-12
# No walk that leads anywhere takes more steps than this many times the nodes.
LONGEST = 100


def looks_upwind(jacobian: Jacobian, dim: int) -> bool:
    """Whether most rows have no more neighbours than a simplex has corners."""
    stride = 1 + len(jacobian.diagonal) // SAMPLE
    count = np.zeros(len(jacobian.diagonal), np.intc)
    for nodes, parts in jacobian.rows:
        at = jacobian.unknown[nodes[::stride]]
        for scale, rows in parts:
            active = (
                scale[::stride] if isinstance(scale, np.ndarray) and scale.ndim else scale
            ) != 0
            count[at] += (rows.weights[::stride] != 0).sum(axis=1, dtype=np.intc) * active
    count = count[count > 0]
    return bool(2 * (count <= dim).sum() > len(count))


def solve_transport(jacobian: Jacobian, b: Floats, factorable: bool) -> Floats | None:
    """For a drift, whose walks may circle for ages. Those are cut short, as in a closed loop."""
    x, size = solve(jacobian, b), len(b)
    leak = np.broadcast_to(np.where(jacobian.decay, 0, 1 / (LONGEST * size)), size)
    if x is not None and (not leak.any() or abs(x).max() < LONGEST * size * abs(b).max()):
        return x
    if not factorable:
        return None
    matrix = jacobian.to_csr() + diags_array(leak)
    try:
        factors = interruptible(splu, matrix.T, "COLAMD", 0, relax=1, panel_size=1)
    except RuntimeError:  # singular
        return None
    return factors.solve(b, "T")


def solve(jacobian: Jacobian, b: Floats) -> Floats | None:
    """None if the loops are too large."""
    size = len(b)
    links = jacobian.links(jacobian.unknown, size).tocoo()
    loops, label = connected_components(links, connection="strong")
    if (np.bincount(label) ** 2).sum() > FILL * size or not np.isfinite(links.data).all():
        return None
    # SciPy numbers the loops in the order of their dependence, though it does not say so.
    label = loops - 1 - label if (label[links.row] > label[links.col]).any() else label
    if (label[links.row] > label[links.col]).any():
        return None
    within = label[links.row] == label[links.col]
    leaks = np.bincount(links.row[within], links.data[within], size) < CLOSED
    closed = np.bincount(label, leaks) == 0
    # A loop with no way out is left after as many steps as there are nodes. That lifts a pit.
    weights = links.data * np.where(closed[label[links.row]], 1 - 1 / size, 1)
    order = np.argsort(label, kind="stable")
    place = np.empty(size, np.intc)
    place[order] = np.arange(size)
    matrix = eye_array(size) - csr_array(
        (weights, (place[links.row], place[links.col])), (size, size)
    )
    try:
        factors = interruptible(splu, matrix.tocsc(), "NATURAL", 0, relax=1, panel_size=1)
    except RuntimeError:  # singular
        return None
    return factors.solve(b[order])[place]
