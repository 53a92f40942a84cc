"""How the nodes that share a cell with a node are spread about it."""

import numpy as np
from scipy.sparse import csr_array

from .._types import Floats, Ints


def spreads(points: Floats, incidence: csr_array, members: csr_array, nodes: Ints) -> Floats:
    """Σ v vᵀ over the vectors v from each node to those that share a cell with it.

    `incidence` has the nodes of each cell, and `members` is its transpose.
    """
    row, other = (members[nodes] @ incidence).nonzero()
    v = points[other] - points[nodes[row]]
    total = np.zeros((len(nodes), points.shape[1], points.shape[1]))
    np.add.at(total, row, v[:, :, None] * v[:, None])
    return total
