"""The compiled backend. `_reference` documents these functions."""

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
    "circle",
    "differences",
    "directional",
    "extremes",
    "index",
    "least_slope",
    "multigrid",
    "neighbour_distance",
    "sphere",
    "spline_weights",
]
