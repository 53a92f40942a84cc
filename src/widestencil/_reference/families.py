"""Families of rows: several at each node, stored as offsets, which nodes may share."""

import numpy as np

from .._types import Floats, Ints


def family_values(nodes: Ints, offsets: Ints, weights: Floats, u: Floats) -> Floats:
    """Σ weight (u_neighbour − u_node) along each row, shape (nodes, rows)."""
    at = nodes[:, None, None]
    return (weights * (u[at + offsets] - u[at])).sum(axis=2)


def mix_rows(
    nodes: Ints,
    offsets: Ints,
    weights: Floats,
    which: Ints,
    share: Floats,
    places: Ints,
    size: int,
    columns: Ints,
    mixed: Floats,
) -> int:
    """Write Σ_s share[i, s] · (row which[i, s] of node i) into row ``places[i]`` of the output.

    Each column, of `size` in all, appears once, and the unused places have the node itself. Returns
    the width that the rows need. If the output has less, they are cut short.
    """
    count, width = len(nodes), columns.shape[1]
    own = np.arange(count)[:, None]
    offsets = np.broadcast_to(offsets, (count, *offsets.shape[1:]))[own, which]
    weights = np.broadcast_to(weights, (count, *weights.shape[1:]))[own, which]
    offsets, weights = offsets.reshape(count, -1), (weights * share[..., None]).reshape(count, -1)
    same = offsets[:, :, None] == offsets[:, None]
    weights = (same * weights[:, None]).sum(axis=2) * (
        same.argmax(axis=2) == np.arange(same.shape[1])
    )
    order = np.argsort(weights == 0, axis=1, kind="stable")[:, :width]
    columns[places], mixed[places] = nodes[:, None], 0
    columns[places, : order.shape[1]] += (offsets * (weights > 0))[own, order]
    mixed[places, : order.shape[1]] = weights[own, order]
    return int(np.count_nonzero(weights, axis=1).max())
