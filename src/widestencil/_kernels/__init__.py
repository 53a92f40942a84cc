"""The compiled backend. `_reference` documents these functions."""

from . import circle, multigrid, sphere
from .derivatives import differences, directional
from .eigenvalues import extremes
from .frames import best_frame
from .search import annuli, arrange, index, neighbour_distance
from .simplex import linprog
from .slopes import least_slope
from .splines import spline_weights
from .walls import blocked

__all__ = [
    "annuli",
    "arrange",
    "best_frame",
    "blocked",
    "circle",
    "differences",
    "directional",
    "extremes",
    "index",
    "least_slope",
    "linprog",
    "multigrid",
    "neighbour_distance",
    "sphere",
    "spline_weights",
]
