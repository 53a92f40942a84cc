"""The reference backend: the readable statement of each kernel, in NumPy and Qhull.

A kernel that takes `lo` and `hi` fills those rows of its output arrays, and reads only their
neighbours. One that takes `centre` uses it for u at the node itself.
"""

from .._rings import Connected
from .._types import Bytes, Floats, Ints
from . import circle, sphere
from .derivatives import differences, directional
from .eigenvalues import extremes
from .frames import best_frame
from .programmes import cheapest
from .search import annuli, arrange, index, neighbour_distance
from .slopes import least_slope
from .splines import spline_weights
from .walls import blocked

__all__ = [
    "annuli",
    "arrange",
    "best_frame",
    "blocked",
    "cheapest",
    "connect",
    "differences",
    "directional",
    "extremes",
    "index",
    "least_slope",
    "neighbour_distance",
    "spline_weights",
]


def connect(
    points: Floats, boundary: Bytes, nodes: Ints, start: Ints, candidates: Ints
) -> Connected:
    """Make a ring of each node's ``candidates[start[i]:start[i + 1]]``: the paper's Algorithm 1.

    Returns the fields of `Rings` from `count` to `facets`, and two cosines for each node: of the
    widest gap, and of the widest that is not between two boundary nodes. The count is 0 where
    the candidates do not surround the node.
    """
    rings = circle if points.shape[1] == 2 else sphere
    return rings.connect(points, boundary, nodes, start, candidates)
