"""Rows of the first and second derivatives in given directions."""

import numpy as np

from .._rings import Rings
from .._types import Floats, Ints
from .cone import Batch, dot


def directional(rings: Rings, w: Floats, columns: Ints, weights: Floats, lo: int, hi: int) -> None:
    """D_w u = Σ ξ_j (u_j − u_0) if the output has dim columns, and D_ww u if it has twice that.

    `w` holds one unit vector, or one for each row.
    """
    batch = Batch(rings, lo, hi)
    w = np.broadcast_to(w, (len(columns), batch.dim))[lo:hi, None]
    places, found = (
        batch.second(w) if columns.shape[1] > batch.dim else batch.solve(batch.find(w), w)
    )
    columns[lo:hi], weights[lo:hi] = batch.at(batch.neighbours, places[:, 0]), found[:, 0]


def differences(
    nodes: Ints, columns: Ints, weights: Floats, u: Floats, values: Floats, lo: int, hi: int
) -> None:
    """Σ weight (u_neighbour − u_node) along each row."""
    values[lo:hi] = dot(weights[lo:hi], u[columns[lo:hi]] - u[nodes[lo:hi], None])
