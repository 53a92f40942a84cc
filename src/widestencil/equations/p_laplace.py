"""The p-Laplacian."""

from __future__ import annotations

import numpy as np

from .._checks import positive_number
from .._types import Data, Floats
from .._vectors import lengths
from ..operators.operators import Operator, Operators
from ..operators.terms import Term
from .equation import Equation

# |∇u| and its floor are blended by this power, so that the floor is felt only beside it.
BLEND = 8
# For p below 2 and above: the floor is at least this times the mean slope, over the width in cells.
FLAT = (0.25, 1.0)


class PLaplace(Equation):
    """div(|∇u|^(p−2) ∇u) = f, for a number p > 1.

    At a critical point, |∇u| counts as what it would be a cell away.
    """

    def __init__(self, p: float, f: Data = 0) -> None:
        self.p, self.f = positive_number(p, "p"), f
        if self.p <= 1:
            raise ValueError(f"p must be above 1, not {p}; for p = 1, see CurvatureFlow")

    def discretize(self, ops: Operators) -> Operator:
        layout, power, f = ops._layout, self.p - 2, ops.sample(self.f, "f")
        cell = layout.cloud_width / (2 * ops._scheme.width)
        from_source = (abs(f) * cell / ops.dim) ** (1 / (self.p - 1))
        # Newton's method does better on the equation over |∇u|^(p−2), which does not degenerate.
        divided = ops._solving and ops._time is None

        def slope(p: Floats) -> Floats:
            size = lengths(p)
            floor = (
                np.maximum(from_source, FLAT[power > 0] * size.mean() / ops._scheme.width) + 1e-30
            )
            most = np.maximum(size, floor)
            return most * ((size / most) ** BLEND + (floor / most) ** BLEND) ** (1 / BLEND)

        def build(u: Floats, p: Floats) -> Operator:
            size = slope(p)
            w, scale = p / size[:, None], size**power
            derivatives = ops.linear(np.eye(ops.dim) + power * w[:, :, None] * w[:, None])
            return lambda u: derivatives(u) - f / scale if divided else derivatives(u) * scale - f

        operator = ops.depending(build)

        def multiplied(u: Floats) -> Term:
            return operator(u) * slope(ops._gradient(u)) ** power

        return multiplied if divided else operator

    def _start(self, ops: Operators) -> Operator:
        # A source that gives gradients of about the right size.
        f, laplacian = ops.sample(self.f, "f"), ops.linear(np.eye(ops.dim))
        reach = ops._layout.cloud_width / (2 * ops.dim)
        load = np.sign(f) * (abs(f) * reach) ** (1 / (self.p - 1)) / reach
        return lambda u: laplacian(u) - load
