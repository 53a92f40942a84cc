"""The least and greatest second derivative at each node, with their rows."""

import numpy as np

from .._rings import Rings
from .._types import Floats, Ints
from .cone import Batch, dot, inverse


def extremes(
    rings: Rings,
    u: Floats,
    centre: Floats,
    values: Floats,
    columns: Ints,
    weights: Floats,
    lo: int,
    hi: int,
) -> None:
    """The extremes of D_ww over the directions of the node's own neighbours, or over all
    directions on a symmetric 2D ring.

    Outputs have the least first. The entries of a row that lie along +w come first: one for a
    neighbour's direction, and two on a symmetric ring.
    """
    batch = Batch(rings, lo, hi)
    rise = batch.rise(u, centre)

    # Along a neighbour v, t_p = |v| and only the backward side is interpolated.
    length = np.sqrt(dot(batch.v, batch.v))
    opposite = rings.opposite[batch.first + batch.place].astype(np.intp)
    corners, xi = batch.solve(opposite, -batch.v / length[..., None])
    scale = 2 / (length + 1 / np.einsum("...k->...", xi))
    second = scale * (rise / length + dot(xi, batch.at(rise, corners)))

    for side, best in enumerate([second.argmin(axis=1), second.argmax(axis=1)]):
        places, row = np.repeat(best[:, None], 4, axis=1), np.zeros((hi - lo, 4))
        places[:, -batch.dim :], row[:, -batch.dim :] = batch.at(corners, best), batch.at(xi, best)
        row[:, 0] = 1 / batch.at(length, best)
        row *= batch.at(scale, best)[:, None]
        if batch.dim == 2 and batch.symmetric.any():
            exact = batch.second(_best_in_sectors(batch, rise, 2 * side - 1)[:, None])
            places[batch.symmetric], row[batch.symmetric] = (a[batch.symmetric, 0] for a in exact)
        values[side, lo:hi] = dot(row, batch.at(rise, places))
        columns[side, lo:hi], weights[side, lo:hi] = batch.at(batch.neighbours, places), row


def _best_in_sectors(batch: Batch, rise: Floats, sign: int) -> Floats:
    """The direction that maximises sign · D_ww on symmetric rings.

    In a sector D_ww = (a·w)(p·w), where p·v = 1 and a·v = u(v) − 2u(0) + u(−v) at both corners.
    That is greatest on the line that bisects a and p, if it is in the sector, or else at a corner.
    """
    sums = sign * (rise + batch.at(rise, (batch.place + batch.count // 2) % batch.count))
    dual = inverse(batch.at(batch.v, batch.simplices))
    a, p = np.einsum("nsk,nski->nsi", batch.at(sums, batch.simplices), dual), dual.sum(axis=2)
    angle = (np.arctan2(a[..., 1], a[..., 0]) + np.arctan2(p[..., 1], p[..., 0])) / 2
    w = np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    inside = dot(dual, w[..., None, :]).prod(axis=-1) > 0
    along = batch.v / np.sqrt(dot(batch.v, batch.v))[..., None]
    candidates = [dot(a, along) * dot(p, along), np.where(inside, dot(a, w) * dot(p, w), -np.inf)]
    return batch.at(np.hstack([along, w]), np.hstack(candidates).argmax(axis=1))
