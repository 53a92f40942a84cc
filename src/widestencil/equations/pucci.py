"""Pucci's equations."""

from __future__ import annotations

from .._checks import one_of
from .._types import Data
from ..operators.operators import Operator, Operators
from .coefficients import checked_if_constant, non_negative, positive
from .equation import Equation


class Pucci(Equation):
    """α Λ₊u + Λ₋u = f, where Λ± are the Hessian's extreme eigenvalues and α > 0."""

    def __init__(self, alpha: Data, f: Data = 0) -> None:
        self.alpha, self.f = checked_if_constant(alpha, "alpha"), f

    def discretize(self, ops: Operators) -> Operator:
        pucci, f = ops.pucci(positive(ops, self.alpha, "alpha")), ops.sample(self.f, "f")
        return lambda u: pucci(u) - f


class PucciExtremal(Equation):
    """The max (or min) of A : D²u over low ⪯ A ⪯ high equals f, with 0 ≤ low ≤ high."""

    def __init__(self, low: Data, high: Data, f: Data = 0, kind: str = "max") -> None:
        self.low, self.high, self.f = low, checked_if_constant(high, "high"), f
        self.kind = one_of(kind, "kind", ("max", "min"))

    def discretize(self, ops: Operators) -> Operator:
        low, high = non_negative(ops, self.low, "low"), positive(ops, self.high, "high")
        extremal, f = ops.extremal(low, high, self.kind), ops.sample(self.f, "f")
        return lambda u: extremal(u) - f
