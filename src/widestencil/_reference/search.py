"""Neighbour searches."""

from itertools import chain
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .._types import Bytes, Floats, Ints


def arrange(points: Floats, order: Ints, leaf: int, lo: int, hi: int) -> None:
    """Reorder in place so that aligned runs of 2^k points, down to `leaf`, fill boxes."""
    if hi - lo > max(leaf, 256):  # finer runs gain nothing without the compiled multigrid
        axis = np.ptp(points[lo:hi], axis=0).argmax()
        half = 1 << (hi - lo - 1).bit_length() - 1
        split = lo + np.argpartition(points[lo:hi, axis], half)
        points[lo:hi], order[lo:hi] = points[split], order[split]
        arrange(points, order, leaf, lo, lo + half)
        arrange(points, order, leaf, lo + half, hi)


def index(points: Floats, boundary: Bytes) -> Any:
    """What the two searches need, for arranged points."""
    return KDTree(points), KDTree(points[boundary == 0]), points, boundary


def unmarked(tree: Any) -> Any:
    """The same index, in which boundary nodes count like the others."""
    everything, _, points, boundary = tree
    return everything, everything, points, np.zeros_like(boundary)


def neighbour_distance(
    tree: Any, nodes: Ints, rank: int, distance: Floats, lo: int, hi: int
) -> None:
    """The distance from interior nodes to the rank-th nearest of the other interior nodes."""
    _, interior, points, _ = tree
    distance[lo:hi] = interior.query(points[nodes[lo:hi]], [rank + 1])[0][:, 0]


def annuli(tree: Any, nodes: Ints, inner: Floats, outer: Floats) -> tuple[Ints, Ints]:
    """The nodes within `outer`, less the interior ones within `inner`, as (start, candidates)."""
    everything, _, points, boundary = tree
    balls = everything.query_ball_point(points[nodes], outer, return_sorted=False)
    row = np.repeat(np.arange(len(nodes)), [len(ball) for ball in balls])
    found = np.fromiter(chain.from_iterable(balls), np.intc, len(row))
    square = ((points[found] - points[nodes[row]]) ** 2).sum(axis=1)
    kept = square > np.where(boundary[found], 0, inner[row] ** 2)
    return np.searchsorted(row[kept], np.arange(len(nodes) + 1)), found[kept]
