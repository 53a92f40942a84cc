"""The level-set equation of motion by mean curvature."""

from __future__ import annotations

from ..operators.operators import Operator, Operators
from .equation import Equation


class CurvatureFlow(Equation):
    """F = |∇u| div(∇u / |∇u|). In `evolve`, each level set of u moves by its mean curvature.

    That is the sum of its principal curvatures. The scheme is a median, and so keeps sets nested.
    """

    def discretize(self, ops: Operators) -> Operator:
        return ops.mean_curvature
