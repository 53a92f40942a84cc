"""The compiled backend. `_reference` documents these functions."""

from .._rings import Connected
from .._types import Bytes, Floats, Ints
from . import circle, multigrid, sphere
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
    "multigrid",
    "neighbour_distance",
    "spline_weights",
]


def connect(
    points: Floats, boundary: Bytes, nodes: Ints, start: Ints, candidates: Ints
) -> Connected:
    rings = circle if points.shape[1] == 2 else sphere
    return rings.connect(points, boundary, nodes, start, candidates)
