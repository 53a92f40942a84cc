"""Surfaces of prescribed mean curvature."""

from __future__ import annotations

import numpy as np

from .._types import Data, Floats
from ..operators.operators import Operator, Operators
from ..operators.terms import Term
from .equation import Equation


class MinimalSurface(Equation):
    """div(∇u / √(1 + |∇u|²)) = f. With f = 0, the graph of u has the least area."""

    def __init__(self, f: Data = 0) -> None:
        self.f = f

    def discretize(self, ops: Operators) -> Operator:
        f = ops.sample(self.f, "f")
        # Newton's method does better on the equation times √(1 + |p|²), which does not level off.
        multiplied = ops._solving and ops._time is None

        def build(u: Floats, p: Floats) -> Operator:
            area = _area(p)
            slope = p / area[:, None]
            derivatives = ops.linear(np.eye(ops.dim) - slope[:, :, None] * slope[:, None])
            return lambda u: derivatives(u) - f * area if multiplied else derivatives(u) / area - f

        operator = ops.depending(build)

        def divided(u: Floats) -> Term:
            return operator(u) / _area(ops._gradient(u))

        return divided if multiplied else operator


def _area(p: Floats) -> Floats:
    return np.sqrt(1 + np.einsum("ni,ni->n", p, p))
