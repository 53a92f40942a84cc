"""The protocol that every equation follows."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy.sparse import csr_array

from .._types import Data, Floats, Ints
from ..geometry.cloud import Cloud
from ..operators import monotone_operators
from ..operators.operators import Operator, Operators
from ..operators.terms import Term
from ..schemes.stencils import Stencils, as_stencils


class Equation(ABC):
    """F[u] = 0, where F rises with the neighbours' values and falls with the node's own.

    For an equation of your own, subclass this and write `discretize`.
    """

    _linear = False
    _sweeps = False  # whether it has `_marched`

    @abstractmethod
    def discretize(self, ops: Operators) -> Operator:
        """Return the function u ↦ F[u], built from `ops`. Its result is a `Term`."""

    def evaluate(self, u: Data, on: Cloud | Stencils) -> tuple[Floats, csr_array]:
        """The monotone F[u] over all nodes, and its Jacobian. Boundary rows are zero."""
        scheme = as_stencils(on)._scheme
        layout = scheme.layout
        operator = self.discretize(monotone_operators(scheme, solving=False))
        term = as_term(operator(layout.sample(u, "u")), len(layout.nodes))
        jacobian = scheme.matrix(layout.nodes, list(term._parts), term._diagonal())
        values = np.zeros(len(layout.given))
        values[layout.given_order[layout.nodes]] = term.value
        return values, jacobian

    def _start(self, ops: Operators) -> Operator | None:
        """A linear equation whose solution is the first guess, or None if any guess will do."""
        return None if self._linear else ops.linear(np.eye(ops.dim))

    def _marched(self, ops: Operators, u: Floats, home: Ints) -> Floats | None:
        """A first guess from one sweep, given u that is infinite where it is not known. Node j has
        the value of ``home[j]``. It stays infinite at the nodes that the sweep does not reach."""
        return None

    def _implicit(self, ops: Operators, rate: Operator) -> Operator:
        """The equation of an implicit time step, given u ↦ u_t."""
        operator = self.discretize(ops)
        return lambda u: operator(u) - rate(u)

    def _natural_boundary(self, cloud: Cloud) -> Data | None:
        """The Dirichlet data to use when none are given."""
        return None

    def __repr__(self) -> str:
        shown = (
            f"{name}={value if isinstance(value, int | float | str | Equation) else '...'}"
            for name, value in vars(self).items()
            if value is not None and not name.startswith("_")
        )
        return f"{type(self).__name__}({', '.join(shown)})"


def as_equation(equation: object) -> Equation:
    if not isinstance(equation, Equation):
        raise TypeError(f"equation must be an Equation, such as Pucci(alpha=2), not {equation!r}")
    return equation


def as_term(term: object, size: int) -> Term:
    if not isinstance(term, Term) or np.shape(term.value) != (size,):
        raise TypeError(
            "the function that `discretize` returns must give a Term with one value for each "
            "interior node; build it from the operators, and pass arrays through `ops.sample`"
        )
    return term
