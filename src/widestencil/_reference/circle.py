"""Rings in 2D: the neighbours in order of angle."""

import numpy as np

from .._rings import COLLINEAR, MARGIN, Connected
from .._types import Bytes, Floats, Ints


def _following(row: Ints, rows: int) -> tuple[Ints, Ints]:
    """The count of each row, and for each entry the next one round its ring."""
    count = np.bincount(row, minlength=rows)
    first = (np.cumsum(count) - count)[row]
    return count, first + (np.arange(len(row)) - first + 1) % count[row]


def connect(
    points: Floats, boundary: Bytes, nodes: Ints, start: Ints, candidates: Ints
) -> Connected:
    """Make a ring of each node's ``candidates[start[i]:start[i + 1]]``: the paper's Algorithm 1.

    Returns the fields of `Rings` from `count` to `facets`, and two cosines for each node: of the
    widest gap, and of the widest that is not between two boundary nodes. The count is 0 where
    the candidates do not surround the node.
    """
    row = np.repeat(np.arange(len(nodes)), np.diff(start))
    v = points[candidates] - points[nodes[row]]
    angle, length = np.arctan2(v[:, 1], v[:, 0]), np.hypot(*v.T)
    order = np.lexsort((angle, row))
    row, found, angle, length = row[order], candidates[order], angle[order], length[order]

    # Of each collinear pair, hide the farther.
    following = _following(row, len(nodes))[1]
    hidden = np.zeros(len(row), bool)
    a, b = np.arange(len(row)), following
    while len(a):
        close = ((angle[b] - angle[a]) % (2 * np.pi) <= COLLINEAR) & (a != b)
        a, b = a[close], b[close]
        hidden[np.where(length[a] > length[b], a, b)] = True
        b = following[b]
    row, found, angle = row[~hidden], found[~hidden], angle[~hidden]

    count, following = _following(row, len(nodes))
    gap = (angle[following] - angle) % (2 * np.pi)
    along_boundary = boundary[found] & boundary[found[following]]
    widest = np.zeros((2, len(nodes)))
    np.maximum.at(widest[0], row, gap)
    np.maximum.at(widest[1], row, np.where(along_boundary, 0, gap))
    count[(count < 3) | (widest[0] >= np.pi - 2 * MARGIN)] = 0
    cosines = np.where(count > 0, np.cos(widest), -1).T
    kept = count[row] > 0
    row, found, angle = row[kept], found[kept], angle[kept]

    # Complex numbers sort by row, then by angle.
    back = np.where(angle > 0, angle - np.pi, angle + np.pi)
    place = np.searchsorted(row + 1j * angle, row + 1j * back, side="right") - 1
    opposite = (place - (np.cumsum(count) - count)[row]) % count[row]
    facets = np.empty((0, 6), np.uint16)
    return count.astype(np.intc), found - nodes[row], opposite.astype(np.uint16), facets, cosines
