"""The least first derivative over all directions, exactly."""

from itertools import combinations

import numpy as np

from .._rings import Rings
from .._types import Floats, Ints
from .cone import Batch, dot


def least_slope(
    rings: Rings,
    u: Floats,
    centre: Floats,
    roots: Floats,
    values: Floats,
    columns: Ints,
    weights: Floats,
    lo: int,
    hi: int,
) -> None:
    """The minimum of D_w over unit w, with its row.

    If there are `roots`, one for each row or for all, the length of w is that of root w.

    D_w is linear in each simplex's cone, so the minimum is at a corner, or along the steepest
    descent within an edge or a facet: ξ ∝ −G⁻¹(u_j − u_0), with G the corners' Gram matrix.
    """
    batch = Batch(rings, lo, hi)
    rise = batch.rise(u, centre)
    if len(roots):
        batch.v = batch.v @ (roots if len(roots) == 1 else roots[lo:hi]).swapaxes(1, 2)
    values[lo:hi] = np.inf
    for size in range(1, batch.dim + 1):
        subsets = list(combinations(range(batch.dim), size))
        faces = batch.simplices[:, :, subsets].reshape(hi - lo, -1, size)
        v, rises = batch.at(batch.v, faces), batch.at(rise, faces)
        xi = np.ones_like(rises)
        if size > 1:
            xi = -np.linalg.solve(v @ v.swapaxes(-1, -2), rises[..., None])[..., 0]
        inside = (xi > 0).all(axis=-1)
        xi[~inside] = 1
        xi /= np.linalg.norm(np.einsum("nfk,nfki->nfi", xi, v), axis=-1, keepdims=True)
        slope = np.where(inside, dot(xi, rises), np.inf)
        best = slope.argmin(axis=1)
        won = np.flatnonzero(batch.at(slope, best) < values[lo:hi])
        values[lo + won] = batch.at(slope, best)[won]
        columns[lo + won], weights[lo + won] = batch.nodes[won, None], 0
        columns[lo + won, :size] = batch.at(batch.neighbours, batch.at(faces, best))[won]
        weights[lo + won, :size] = batch.at(xi, best)[won]
