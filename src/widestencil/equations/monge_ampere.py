"""The Monge–Ampère equation."""

from __future__ import annotations

import numpy as np

from .._types import Data
from ..operators.operators import Operator, Operators
from .coefficients import non_negative
from .equation import Equation


class MongeAmpere(Equation):
    """det D²u = f, with u convex and f ≥ 0.

    F = −max μ over orthogonal frames, where μ is the root of Π(D_ii u + μ) = f that leaves every
    factor ≥ 0. This is a Bellman equation, so Newton's method needs no convex first guess.
    """

    def __init__(self, f: Data) -> None:
        self.f = f

    def discretize(self, ops: Operators) -> Operator:
        return ops.monge_ampere(non_negative(ops, self.f, "f"))

    def _start(self, ops: Operators) -> Operator:
        # The equation itself, where the Hessian is a multiple of the identity.
        laplacian, f = ops.linear(np.eye(ops.dim)), non_negative(ops, self.f, "f")
        return lambda u: laplacian(u) - ops.dim * f ** (1 / ops.dim)
