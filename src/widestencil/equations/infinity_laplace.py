"""The infinity Laplacian."""

from __future__ import annotations

from .._types import Data
from ..operators.operators import Operator, Operators
from .equation import Equation


class InfinityLaplace(Equation):
    """The normalised Δ∞u = f: the second derivative along the gradient.

    F is the sum of the greatest and the least D_w u on the wide ring, over the ring's radius.
    """

    def __init__(self, f: Data = 0) -> None:
        self.f = f

    def discretize(self, ops: Operators) -> Operator:
        f = ops.sample(self.f, "f")
        return lambda u: ops.infinity_laplacian(u) - f
