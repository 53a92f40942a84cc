"""Accurate weights from r⁵ splines plus polynomials."""

from contextlib import suppress

import numpy as np

from .._types import Floats, Ints


def spline_weights(vectors: Floats, count: Ints, powers: Ints, derivatives: Ints) -> Floats:
    """Weights on the first `count` vectors, shape (derivatives, nodes, vectors), at the origin.

    They differentiate the interpolant Σ a_j |x − v_j|⁵ + Σ b_k x^powers[k]. A derivative is a pair
    of axes, where -1 is none; (-2, -2) asks for the coefficient a_0. A singular system gives NaN.
    """
    nodes, size, dim = vectors.shape
    used = np.arange(size) < count[:, None]
    distance = np.linalg.norm(vectors[:, :, None] - vectors[:, None], axis=-1)
    monomials = (vectors[:, :, None] ** powers).prod(axis=-1) * used[..., None]
    matrix = np.zeros((nodes, size + len(powers), size + len(powers)))
    matrix[:, :size, :size] = np.where(used[:, None] & used[..., None], distance**5, np.eye(size))
    matrix[:, :size, size:] = monomials
    matrix[:, size:, :size] = monomials.transpose(0, 2, 1)

    r = np.linalg.norm(vectors, axis=-1)
    right = np.zeros((*matrix.shape[:2], len(derivatives)))
    for k, (a, b) in enumerate(derivatives):
        if a == -2:
            right[:, 0, k] = 1
            continue
        if a < 0:
            spline = r**5
        elif b < 0:
            spline = -5 * r**3 * vectors[..., a]
        else:
            spline = 15 * r * vectors[..., a] * vectors[..., b] + 5 * r**3 * (a == b)
        right[:, :size, k] = spline * used
        orders = (np.arange(dim) == a) * 1 + (np.arange(dim) == b)
        right[:, size:, k] = (powers == orders).all(axis=1) * max(orders.max(), 1)

    weights = np.full(right.shape, np.nan)
    for node in np.flatnonzero(count >= len(powers)):
        with suppress(np.linalg.LinAlgError):
            weights[node] = np.linalg.solve(matrix[node], right[node])
    return np.ascontiguousarray(weights[:, :size].transpose(2, 0, 1))
