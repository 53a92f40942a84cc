"""Families of positive rows, and the best mixture of them.

Pucci's and the Monge–Ampère operator are optima of A : D²u over a set of matrices. Each row of a
family is exact for one matrix M_k of trace 1. So Σ ξ_k row_k, with ξ ≥ 0, is monotone and exact for
A = Σ ξ_k M_k: the paper's barycentric interpolation, moved from directions to matrices. The rows
do not depend on u, and the optimum over ξ is exact.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from types import ModuleType
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from ._locks import cached_property
from ._types import Floats, Ints

# The least value, the rows that attain it, and their ξ.
Optimum: TypeAlias = tuple[Floats, Ints, Floats]


class Controls(NamedTuple):
    """The matrices to optimise over: all, or else those whose eigenvalues are within a ratio."""

    determinant: bool
    ratio: float = np.inf
    # In cells, how far a family for the determinant may reach.
    reach: float = 0.0


@dataclass(frozen=True, eq=False)
class Family(ABC):
    """The rows of some nodes. Each array has one entry for each node, or one for them all."""

    nodes: Ints
    offsets: Ints  # (nodes, rows, width), from the node to each neighbour
    weights: Floats
    # The weights of the boundary's fluxes, with a row for each row of each node.
    flux: csr_array | None

    @abstractmethod
    def least(
        self, kernels: ModuleType, d: Floats, parameter: Floats, determinant: bool
    ) -> Optimum:
        """For rows with the values d. The parameter is f, or else the least eigenvalue of a control
        over its greatest."""


@dataclass(frozen=True, eq=False)
class Triangulation(Family):
    """In 2D the matrices are points z of a disc, and only those of one triangle are mixed."""

    z: Floats
    triangles: Ints

    @cached_property
    def edges(self) -> Ints:
        pairs = np.sort(self.triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
        return np.unique(pairs, axis=0)

    def least(
        self, kernels: ModuleType, d: Floats, parameter: Floats, determinant: bool
    ) -> Optimum:
        parameter = parameter if determinant else (1 - parameter) / (1 + parameter)
        value, which, share = kernels.best_in_triangles(
            d, self.z, self.triangles, self.edges, parameter, determinant
        )
        return value, which, share


@dataclass(frozen=True, eq=False)
class Cone(Family):
    """In 3D any rows are mixed. That picks their worst error, so they are exact on cubics."""

    matrices: Floats  # packed

    def least(
        self, kernels: ModuleType, d: Floats, parameter: Floats, determinant: bool
    ) -> Optimum:
        value, which, share = kernels.best_mixture(d, self.matrices, parameter, determinant)
        return value, which, share


@dataclass(frozen=True, eq=False)
class Subgradients(Family):
    """On a 2D grid the determinant is the area of a polygon, which also measures a cone's tip."""

    vectors: Floats
    cell: float

    # Smooth solutions use four sides at most. The Jacobian alone leaves out any beyond these.
    mixed = 8

    def least(
        self, kernels: ModuleType, d: Floats, parameter: Floats, determinant: bool
    ) -> Optimum:
        value, which, share = kernels.subgradient_shift(
            d, self.vectors, parameter * self.cell, self.mixed
        )
        return value, which, share


def disc_points(matrices: Floats) -> Floats:
    """The z of 2D matrices of trace 1, which are ½ [[1 + z₁, z₂], [z₂, 1 − z₁]]."""
    return np.stack([matrices[..., 0, 0] - matrices[..., 1, 1], 2 * matrices[..., 0, 1]], axis=-1)
