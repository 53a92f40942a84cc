"""Rings in 3D: the convex hull of the normalised neighbours."""

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError

from .._rings import COLLINEAR, MARGIN, SKEW, Connected
from .._types import Bytes, Floats, Ints


def connect(
    points: Floats, boundary: Bytes, nodes: Ints, start: Ints, candidates: Ints
) -> Connected:
    """As `circle.connect`."""
    count, cosines = np.zeros(len(nodes), np.intc), np.full((len(nodes), 2), -1.0)
    offsets, opposite, facets = [candidates[:0]], [np.empty(0, int)], [np.empty((0, 6), int)]
    for row, node in enumerate(nodes):
        found = candidates[start[row] : start[row + 1]]
        v = (points[found] - points[node]) @ SKEW.T
        length = np.linalg.norm(v, axis=1)
        a, b = KDTree(v / length[:, None]).query_pairs(COLLINEAR, output_type="ndarray").T
        kept = np.delete(np.arange(len(found)), np.where(length[a] > length[b], a, b))
        found, unit = found[kept], v[kept] / length[kept, None]
        if len(found) < 4:
            continue
        try:
            hull = ConvexHull(unit)
        except QhullError:
            continue
        clearance = -hull.equations[:, 3]
        if clearance.min() <= MARGIN or len(hull.vertices) < len(found):
            continue
        count[row] = len(found)
        offsets.append(found - node)
        # A ray leaves the hull through the facet whose plane it meets first.
        opposite.append((-unit @ (hull.equations[:, :3] / clearance[:, None]).T).argmax(axis=1))
        facets += [np.hstack([hull.simplices, hull.neighbors]), np.zeros((4, 6), int)]
        a, b = hull.simplices.ravel(), np.roll(hull.simplices, 1, axis=1).ravel()
        cosine = (unit[a] * unit[b]).sum(axis=1)
        along_boundary = boundary[found[a]] & boundary[found[b]]
        cosines[row] = cosine.min(), np.where(along_boundary, 1, cosine).min()
    return (
        count,
        np.concatenate(offsets),
        np.concatenate(opposite).astype(np.uint16),
        np.concatenate(facets).astype(np.uint16),
        cosines,
    )
