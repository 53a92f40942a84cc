"""Arrays of vectors, whose last axis is the coordinate."""

import numpy as np

from ._types import Floats


def lengths(v: Floats) -> Floats:
    return np.sqrt(np.einsum("...i,...i->...", v, v))


def unit(v: Floats) -> Floats:
    """Vectors of length one. Zero stays zero."""
    return v / np.maximum(lengths(v), 1e-300)[..., None]


def extent(points: Floats) -> tuple[Floats, Floats]:
    # By columns, since NumPy reduces slowly along a long first axis.
    return np.array([c.min() for c in points.T]), np.array([c.max() for c in points.T])


def congruent(by: Floats, matrices: Floats) -> Floats:
    """byᵀ matrices by, for one `by` or one for each matrix."""
    if len(by) == 1 and np.count_nonzero(by) == np.count_nonzero(sides := by[0].diagonal()):
        return matrices * np.outer(sides, sides)
    return by.swapaxes(1, 2) @ matrices @ by
