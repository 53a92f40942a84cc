"""Pointwise maxima and minima of equations."""

from collections.abc import Callable

from ..operators.operators import Operator, Operators
from ..operators.terms import Term
from .equation import Equation, as_equation


class _Best(Equation):
    _pick: Callable[..., Term]

    def __init__(self, *equations: Equation) -> None:
        if not equations:
            raise ValueError(f"{type(self).__name__} needs at least one equation")
        self.equations = tuple(map(as_equation, equations))

    def _of(self, operators: list[Operator]) -> Operator:
        return lambda u: type(self)._pick(*(operator(u) for operator in operators))

    def discretize(self, ops: Operators) -> Operator:
        return self._of([equation.discretize(ops) for equation in self.equations])

    def _implicit(self, ops: Operators, rate: Operator) -> Operator:
        return self._of([equation._implicit(ops, rate) for equation in self.equations])

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, self.equations))})"


class Max(_Best):
    """The greatest of the equations' F is zero. `Solution.choice` tells which, at each node."""

    _pick = Term.maximum


class Min(_Best):
    """The least of the equations' F is zero. Nested with `Max`, it gives Isaacs equations."""

    _pick = Term.minimum
