"""The eikonal equation."""

from __future__ import annotations

import numpy as np

from .._types import Data
from ..operators.operators import Operator, Operators
from .coefficients import non_negative
from .equation import Equation


class Eikonal(Equation):
    """|∇u| = f, as F = f − |∇u|: u is the least cost of travel to the boundary, plus its data."""

    def __init__(self, f: Data = 1) -> None:
        self.f = f

    def discretize(self, ops: Operators) -> Operator:
        f = non_negative(ops, self.f, "f")
        return lambda u: ops.gradient_norm(u, -1) + f

    def _start(self, ops: Operators) -> Operator:
        # A superharmonic guess has no pit, so its steepest descents all reach the boundary.
        f, laplacian = non_negative(ops, self.f, "f"), ops.linear(np.eye(ops.dim))
        load = 4 * ops.dim * f / ops._layout.cloud_width
        return lambda u: laplacian(u) + load
