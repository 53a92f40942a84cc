"""Monotone finite differences for fully nonlinear elliptic PDEs on clouds, meshes and grids."""

from .equations.bellman import Max, Min
from .equations.conditions import Dirichlet, Free, Neumann, Robin
from .equations.controlled import Bellman
from .equations.curvature_flow import CurvatureFlow
from .equations.eikonal import Eikonal
from .equations.envelope import ConvexEnvelope
from .equations.equation import Equation
from .equations.infinity_laplace import InfinityLaplace
from .equations.linear import Linear, Poisson
from .equations.minimal_surface import MinimalSurface
from .equations.monge_ampere import MongeAmpere
from .equations.obstacle import Obstacle
from .equations.p_laplace import PLaplace
from .equations.pucci import Pucci, PucciExtremal
from .equations.regimes import Regimes
from .geometry.cloud import Cloud
from .geometry.domains import Ball, Box, Domain
from .geometry.files import read
from .geometry.implicit import Implicit
from .geometry.polygon import Polygon
from .geometry.surface import Surface
from .maps.adapt import adapt
from .maps.transport import Transport, transport
from .operators.operators import Operators
from .operators.terms import Term
from .schemes.stencils import Eigenvalues, Stencils
from .solvers.evolve import evolve
from .solvers.solution import ConvergenceError, Solution, save_series
from .solvers.solve import solve

__version__ = "0.2.0"

__all__ = [
    "Ball",
    "Bellman",
    "Box",
    "Cloud",
    "ConvergenceError",
    "ConvexEnvelope",
    "CurvatureFlow",
    "Dirichlet",
    "Domain",
    "Eigenvalues",
    "Eikonal",
    "Equation",
    "Free",
    "Implicit",
    "InfinityLaplace",
    "Linear",
    "Max",
    "Min",
    "MinimalSurface",
    "MongeAmpere",
    "Neumann",
    "Obstacle",
    "Operators",
    "PLaplace",
    "Poisson",
    "Polygon",
    "Pucci",
    "PucciExtremal",
    "Regimes",
    "Robin",
    "Solution",
    "Stencils",
    "Surface",
    "Term",
    "Transport",
    "adapt",
    "evolve",
    "read",
    "save_series",
    "solve",
    "transport",
]
