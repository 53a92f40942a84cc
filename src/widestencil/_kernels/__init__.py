"""The compiled backend. `_reference` documents these functions."""

from . import circle, multigrid, sphere
from .derivatives import differences, directional
from .eigenvalues import extremes
from .facets import closest, crossings, facet_tree
from .families import family_values, mix_rows
from .frames import best_frame
from .marching import march
from .mixtures import best_mixture
from .moments import positive_weights
from .search import annuli, arrange, index, neighbour_distance, unmarked
from .simplex import linprog
from .slopes import least_slope
from .splines import spline_weights
from .spreads import spreads
from .subgradients import subgradient_shift
from .triangles import best_in_triangles
from .walls import blocked

__all__ = [
    "annuli",
    "arrange",
    "best_frame",
    "best_in_triangles",
    "best_mixture",
    "blocked",
    "circle",
    "closest",
    "crossings",
    "differences",
    "directional",
    "extremes",
    "facet_tree",
    "family_values",
    "index",
    "least_slope",
    "linprog",
    "march",
    "mix_rows",
    "multigrid",
    "neighbour_distance",
    "positive_weights",
    "sphere",
    "spline_weights",
    "spreads",
    "subgradient_shift",
    "unmarked",
]
