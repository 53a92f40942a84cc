"""Monge–Ampère on a 2D grid, as the area of a polygon of subgradients.

For lattice vectors e with second differences d_e, the polygon is {p : |2 p·e| ≤ |e|² d_e}. If u is
a convex quadratic, its area is det D²u times a cell's. At the tip of a cone it tends to the
Aleksandrov measure as the vectors fill the circle.
"""

import numpy as np

from .._types import Floats, Ints
from .cone import dot

HALVINGS = 200


def subgradient_shift(
    d: Floats, vectors: Floats, area: Floats, most: int
) -> tuple[Floats, Ints, Floats]:
    """−μ, where the polygon of the d + μ has the area asked for; and its slopes in the d.

    `vectors` are in order of angle over half a turn, and `area` has one row or one for each node.
    The slopes are the `most` greatest, scaled to add up to 1, with the places of their d.
    """
    least, area = d.min(axis=1), np.broadcast_to(area, len(d))
    above, square = d - least[:, None], dot(vectors, vectors)
    cross = abs(np.outer(vectors[:, 0], vectors[:, 1]) - np.outer(vectors[:, 1], vectors[:, 0]))
    low, high = np.zeros(len(d)), np.sqrt(area / cross[cross > 0].min())
    for _ in range(HALVINGS):
        shift = (low + high) / 2
        reach = square * (above + shift[:, None]) / 2
        large = dot(_sides(reach, vectors), reach) > area
        low, high = np.where(large, low, shift), np.where(large, shift, high)
        if (high - low <= 1e-15 * high).all():
            break
    slopes = _sides(square * (above + high[:, None]) / 2, vectors) * square
    slopes[area == 0] = np.eye(len(vectors))[d.argmin(axis=1)[area == 0]]
    slopes = np.pad(slopes, ((0, 0), (0, most)))
    which = np.argsort(-slopes, axis=1, kind="stable")[:, :most]
    share = np.take_along_axis(slopes, which, axis=1)
    return least - high, (which * (share > 0)).astype(np.intc), share / share.sum(axis=1)[:, None]


def _sides(reach: Floats, vectors: Floats) -> Floats:
    """The length of the side p·e = reach of {|p·e| ≤ reach}, over |e|.

    Each other pair of sides cuts its line to an interval.
    """
    turn = np.outer(vectors[:, 0], vectors[:, 1]) - np.outer(vectors[:, 1], vectors[:, 0])
    offset = reach[:, :, None] * (vectors @ vectors.T / dot(vectors, vectors)[:, None])
    itself = np.eye(len(vectors), dtype=bool)
    turn[itself] = 1
    middle, half = -offset / turn, np.where(itself, np.inf, reach[:, None] / abs(turn))
    return np.maximum((middle + half).min(axis=2) - (middle - half).max(axis=2), 0)
