"""The matrix of a Newton step, before it is assembled."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, eye_array

from .._rows import Rows, Scale
from .._types import Floats, Ints


@dataclass(frozen=True)
class Jacobian:
    """−J with each row divided by its diagonal."""

    # The interior nodes and their scaled rows; then the same for Neumann and Robin nodes.
    rows: list[tuple[Ints, list[tuple[Scale, Rows]]]]
    unknown: Ints  # each node's place among the unknowns, or -1 if its value is given
    diagonal: Floats
    decay: Scale  # what the interior rows' diagonals have beyond the sum of their weights

    def links(self, number: Ints, columns: int) -> csr_array:
        """The off-diagonal weights, with node j in column ``number[j]`` unless that is -1."""
        total = csr_array((len(self.diagonal), columns))
        for nodes, parts in self.rows:
            at = self.unknown[nodes]
            order = slice(None) if (np.diff(at) > 0).all() else np.argsort(at)
            for scale, rows in parts:
                weights = (rows.weights * (scale / self.diagonal[at])[:, None])[order]
                places = number[rows.columns[order]]
                kept = (weights != 0) & (places >= 0)
                count = np.zeros(len(self.diagonal) + 1, np.int64)
                count[at[order] + 1] = np.einsum("nk->n", kept, dtype=np.int64)
                total += csr_array((weights[kept], places[kept], np.cumsum(count)), total.shape)
        return total

    def to_csr(self) -> csr_array:
        size = len(self.diagonal)
        return eye_array(size, format="csr") - self.links(self.unknown, size)
