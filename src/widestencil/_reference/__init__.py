"""The reference backend: the readable statement of each kernel, in NumPy and Qhull.

A kernel that takes `lo` and `hi` fills those rows of its output arrays, and reads only their
neighbours. One that takes `centre` uses it for u at the node itself.
"""

from . import circle, sphere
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
    "neighbour_distance",
    "sphere",
    "spline_weights",
]
