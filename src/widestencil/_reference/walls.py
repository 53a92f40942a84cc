"""Which segments pass through a wall."""

import numpy as np

from .._rings import GRAZING
from .._types import Floats, Ints, Mask
from .cone import inverse


def blocked(walls: Floats, origins: Floats, start: Ints, targets: Floats) -> Mask:
    """Whether each of ``targets[start[i]:start[i + 1]]`` is behind a wall from ``origins[i]``.

    It is if its cone coordinates in the wall's corners are all ≥ 0, and sum to more than 1.
    """
    hit = np.zeros(len(targets), bool)
    for origin, lo, hi in zip(origins, start[:-1], start[1:]):
        corners, w = walls - origin, targets[lo:hi] - origin
        away = np.maximum(np.maximum(corners.min(axis=1), -corners.max(axis=1)), 0)
        corners = corners[(away**2).sum(axis=1) <= (w**2).sum(axis=1).max(initial=0)]
        size = abs(corners).max(axis=(1, 2))
        xi = inverse(corners[abs(np.linalg.det(corners)) > GRAZING**2 * size ** len(origin)]) @ w.T
        hit[lo:hi] = ((xi >= -GRAZING).all(axis=1) & (xi.sum(axis=1) > 1 + GRAZING)).any(axis=0)
    return hit
