"""The matrix of a Newton step, before it is assembled."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, eye_array

from .._rows import Rows, Scale
from .._types import Floats, Ints, Mask


@dataclass(frozen=True)
class Jacobian:
    """−J with each row divided by its diagonal."""

    # Sets of nodes, each in order, and their scaled rows. Where sets overlap, the rows add up.
    rows: list[tuple[Ints, list[tuple[Scale, Rows]]]]
    unknown: Ints  # each node's place among the unknowns, or -1 if its value is given
    diagonal: Floats
    decay: Scale  # what the diagonals have beyond the sum of the weights
    governed: Mask | slice  # the rows that are not boundary conditions

    def tables(self, number: Ints) -> Iterator[tuple[Ints, Floats, Ints, Mask]]:
        """For each part: its rows, their off-diagonal weights and columns, and which of those to
        keep. Node j is in column ``number[j]`` unless that is -1."""
        for nodes, parts in self.rows:
            at = self.unknown[nodes]
            for scale, rows in parts:
                weights = rows.weights * (scale / self.diagonal[at])[:, None]
                places = number[rows.columns]
                yield at, weights, places, (weights != 0) & (places >= 0)

    def links(self, number: Ints, columns: int) -> csr_array:
        """The sum of the `tables`."""
        total = csr_array((len(self.diagonal), columns))
        for at, weights, places, kept in self.tables(number):
            count = np.zeros(len(self.diagonal) + 1, np.int64)
            count[at + 1] = counted(kept)
            total += csr_array((weights[kept], places[kept], np.cumsum(count)), total.shape)
        return total

    @property
    def is_plain(self) -> bool:
        """Whether each set has all the unknowns, and none of them is a boundary condition."""
        return isinstance(self.governed, slice) and all(
            len(n) == len(self.diagonal) for n, _ in self.rows
        )

    def to_csr(self) -> csr_array:
        size = len(self.diagonal)
        return eye_array(size, format="csr") - self.links(self.unknown, size)


def counted(kept: Mask) -> Ints:
    """In each row. On short rows this is much faster than a sum."""
    return np.einsum("nk->n", kept, dtype=np.int64)
