"""The best control in a triangulated disc.

A 2D matrix of trace 1 is ½ [[1 + z₁, z₂], [z₂, 1 − z₁]], with z in the unit disc. Each vertex of
the triangulation has a row, and so a value d. Between vertices both are interpolated linearly.
"""

import numpy as np

from .._types import Floats, Ints
from .cone import dot


def best_in_triangles(
    d: Floats, z: Floats, triangles: Ints, edges: Ints, parameter: Floats, determinant: bool
) -> tuple[Floats, Ints, Floats]:
    """The least value, and the three vertices and barycentric coordinates that attain it.

    With `determinant` that is of d(z) − √(f (1 − |z|²)), for the parameter f. Otherwise it is of
    d(z) over |z| ≤ r, for the parameter r; or d at vertex 0, if no triangle reaches that disc.
    """
    z = np.broadcast_to(z, (*d.shape, 2))
    parameter = np.broadcast_to(parameter, len(d))[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        inner = _within_triangles(d[:, triangles], z[:, triangles], parameter, determinant)
        along = _along_edges(d[:, edges], z[:, edges], parameter, determinant)
        share = np.hstack([inner, np.stack([1 - along, along, 0 * along], axis=-1)])
        which = np.vstack([triangles, edges[:, [0, 1, 1]]])
        value = dot(share, d[:, which])
        if determinant:
            at = np.einsum("nck,ncki->nci", share, z[:, which])
            value -= np.sqrt(parameter * np.maximum(1 - dot(at, at), 0))
    value = np.where((share >= 0).all(axis=2), value, np.inf)
    own, best = np.arange(len(d)), value.argmin(axis=1)
    found = value[own, best] < np.inf
    return (
        np.where(found, value[own, best], d[:, 0]),
        (which[best] * found[:, None]).astype(np.intc),
        np.where(found[:, None], share[own, best], [1.0, 0, 0]),
    )


def _within_triangles(d: Floats, z: Floats, parameter: Floats, determinant: bool) -> Floats:
    """The coordinates of the optimum of each triangle's plane. It lies against the slope p."""
    sides = z[:, :, 1:] - z[:, :, :1]
    area = sides[..., 0, 0] * sides[..., 1, 1] - sides[..., 0, 1] * sides[..., 1, 0]
    dual = sides[..., ::-1, ::-1] * [[1, -1], [-1, 1]] / area[..., None, None]
    p = np.einsum("ntk,ntki->nti", d[..., 1:] - d[..., :1], dual)
    length = 1 / np.sqrt(dot(p, p) + parameter) if determinant else parameter / np.sqrt(dot(p, p))
    share = dot(dual, (-p * length[..., None] - z[:, :, 0])[:, :, None])
    return np.concatenate([1 - share.sum(axis=2, keepdims=True), share], axis=2)


def _along_edges(d: Floats, z: Floats, parameter: Floats, determinant: bool) -> Floats:
    """How far along each edge its optimum is. The edge's line is nearest the origin at `middle`."""
    side, rise = z[:, :, 1] - z[:, :, 0], d[..., 1] - d[..., 0]
    square = np.maximum(dot(side, side), 1e-100)
    middle = -dot(z[:, :, 0], side) / square
    foot = z[:, :, 0] + middle[..., None] * side
    if determinant:
        half = np.sqrt(np.maximum(1 - dot(foot, foot), 0) / square)
        lean = rise / np.sqrt(np.maximum(rise**2 + parameter * square, 1e-300))
        return np.clip(middle - half * lean, 0, 1)
    half = np.sqrt((parameter**2 - dot(foot, foot)) / square)
    low, high = np.maximum(middle - half, 0), np.minimum(middle + half, 1)
    return np.where(low <= high, np.where(rise > 0, low, high), np.nan)
