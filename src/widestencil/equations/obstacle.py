"""Obstacle problems."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._rows import Scale
from .._types import Data, Floats
from ..operators.operators import Operator, Operators
from ..operators.policy import maximiser
from ..operators.terms import Term, switch
from .equation import Equation, as_equation

# Obstacles may cross by this share of their size.
CROSSING = 1e-12


class Obstacle(Equation):
    """An equation with u held between obstacles: min(max(F, lower − u), upper − u) = 0.

    An infinite value stands for no obstacle. `Solution.choice` is 0 where the equation holds, 1 on
    the lower obstacle and 2 on the upper.
    """

    def __init__(
        self, equation: Equation, lower: Data | None = None, upper: Data | None = None
    ) -> None:
        self.equation, self.lower, self.upper = as_equation(equation), lower, upper

    def _obstacles(self, ops: Operators) -> tuple[Floats, Floats]:
        lower = ops.sample(-np.inf if self.lower is None else self.lower, "lower", infinite=True)
        upper = ops.sample(np.inf if self.upper is None else self.upper, "upper", infinite=True)
        size = max(abs(a[np.isfinite(a)]).max(initial=0) for a in (lower, upper))
        ops.require(
            (lower <= upper + CROSSING * size) & (lower < np.inf) & (upper > -np.inf),
            "the obstacles cross: lower is above upper",
            "give lower <= upper",
        )
        return np.minimum(lower, upper), upper

    def _confine(self, ops: Operators, free: Operator) -> Operator:
        lower, upper = self._obstacles(ops)
        weight: Scale | None = None if ops._solving else 1.0

        def operator(u: Floats) -> Term:
            nonlocal weight
            term, own = free(u), ops.value(u)
            if weight is None or ops._time is not None:  # F's size changes with the step
                # Any positive weight leaves the solution alone. This one gives the obstacles the
                # units of F, so that the iteration does not depend on those of x.
                diagonal = abs(term._diagonal())
                weight = np.where(diagonal > 0, diagonal, 1.0)
            below, above = weight * (lower - own.value), weight * (upper - own.value)
            lifted = maximiser(term.value < below)
            value = np.where(lifted, below, term.value)
            choice = np.where(value > above, 2, lifted).astype(np.intc)
            contact = replace(own * -weight, value=below, _leaves=term._leaves)
            return switch([term, contact, contact], choice, np.minimum(value, above))

        return operator

    def discretize(self, ops: Operators) -> Operator:
        return self._confine(ops, self.equation.discretize(ops))

    def _implicit(self, ops: Operators, rate: Operator) -> Operator:
        return self._confine(ops, self.equation._implicit(ops, rate))

    def _start(self, ops: Operators) -> Operator | None:
        return self.equation._start(ops)
