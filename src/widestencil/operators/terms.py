"""Values at the nodes that carry their own Jacobian."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np

from .._rows import Rows, Scale
from .._types import Floats, Ints, Mask
from .policy import maximiser

# How a term takes the state out of the domain, at a node with no condition. A max or a min chooses
# among the branches with the least of these. A fraction is added, which grows with the rate. An
# outward difference is taken as zero, so a nonlinear function of it is MISLED.
STAYS, DRIFTS, MISLED, DIFFUSES, FORBIDDEN = range(5)


@dataclass(frozen=True, eq=False, repr=False)
class Term:
    """A quantity at the nodes of `Operators.points`, with its derivative with respect to u.

    Terms come from `Operators`. They add, subtract, multiply and divide with each other, with
    numbers and with arrays over those nodes, and the Jacobian follows.

    Attributes
    ----------
    value
        The quantity at each of them.
    """

    value: Floats
    # The Jacobian is the sum of these scaled rows, less `_decay` on the diagonal. A decay of None
    # means that adding a constant to u changes nothing.
    _parts: tuple[tuple[Scale, Rows], ...] = ()
    _decay: Scale | None = None
    # An upper bound on the size of the diagonal, over every row that could become active.
    _bound: Callable[[], Scale] = field(default=float)
    # The active branch of each nested max or min, outermost first.
    _choices: tuple[Ints, ...] = ()
    # The optimal control of a `Bellman` equation.
    _control: Floats | None = None
    _leaves: Floats | None = None

    __array_ufunc__ = None  # makes NumPy leave `array * term` to this class

    def _chain(self, value: Floats, slope: Scale) -> "Term":
        bound = self._bound
        return Term(
            value,
            tuple((scale * slope, rows) for scale, rows in self._parts),
            None if self._decay is None else self._decay * slope,
            lambda: np.abs(slope) * bound(),
            self._choices,
            self._control,
            self._leaves,
        )

    def apply(
        self, function: Callable[[Floats], Floats], slope: Callable[[Floats], Floats]
    ) -> "Term":
        """``function(self)``, given the function's derivative `slope`."""
        return self._chain(function(self.value), slope(self.value))._misled()

    def _misled(self) -> "Term":
        if self._leaves is None:
            return self
        return replace(self, _leaves=self._leaves + (np.floor(self._leaves) == DRIFTS))

    def __add__(self, other: "Term | Scale") -> "Term":
        if not isinstance(other, Term):
            return replace(self, value=self.value + other)
        decays = [t._decay for t in (self, other) if t._decay is not None]
        leaves = [t._leaves for t in (self, other) if t._leaves is not None]
        first, second = self._bound, other._bound
        return Term(
            self.value + other.value,
            self._parts + other._parts,
            reduce(np.add, decays) if decays else None,
            lambda: first() + second(),
            self._choices or other._choices,
            other._control if self._control is None else self._control,
            reduce(np.maximum, leaves) if leaves else None,
        )

    def __mul__(self, other: "Term | Scale") -> "Term":
        if isinstance(other, Term):
            own = self._chain(self.value * other.value, other.value)
            return (own + other._chain(np.zeros(1), self.value))._misled()
        term = self._chain(self.value * other, other)
        if self._leaves is None:
            return term
        return replace(term, _leaves=self._leaves * np.not_equal(other, 0))

    def __pow__(self, power: float) -> "Term":
        return self.apply(lambda x: x**power, lambda x: power * x ** (power - 1))

    def __truediv__(self, other: "Term | Scale") -> "Term":
        return self * other**-1.0

    def __neg__(self) -> "Term":
        return self * -1.0

    def __sub__(self, other: "Term | Scale") -> "Term":
        return self + -other

    def __rsub__(self, other: Scale) -> "Term":
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__

    def maximum(self, *others: "Term | Scale") -> "Term":
        """The greatest of this and the others at each node."""
        return _select([self, *others], np.greater)

    def minimum(self, *others: "Term | Scale") -> "Term":
        """The least of this and the others at each node."""
        return _select([self, *others], np.less)

    def _decays(self) -> Floats:
        return np.full(len(self.value), 0.0 if self._decay is None else self._decay, float)

    def _diagonal(self) -> Floats:
        """−∂F/∂u at the node itself."""
        diagonal = self._decays()
        for scale, rows in self._parts:
            diagonal += scale * rows.total
        return diagonal

    def _wide(self) -> Scale:
        """Positive at the rows that are from a wide ring, in whole or in part."""
        return sum((scale * rows.total for scale, rows in self._parts if rows.wide), 0.0)

    def _masked(self, active: Mask) -> "Term":
        """Zero at the other rows, whatever was there."""
        bound = self._bound
        return Term(
            np.where(active, self.value, 0),
            tuple((np.where(active, scale, 0), rows) for scale, rows in self._parts),
            None if self._decay is None else np.where(active, self._decay, 0),
            lambda: np.where(active, bound(), 0),
            self._choices,
            self._control,
            None if self._leaves is None else self._leaves * active,
        )


def _select(candidates: list[Any], beats: np.ufunc) -> Term:
    size = len(candidates[0].value)
    terms = [t if isinstance(t, Term) else Term(np.broadcast_to(t, size)) for t in candidates]
    value, choice = terms[0].value, np.zeros(size, np.intc)
    leaves = terms[0]._leaves
    for k, term in enumerate(terms[1:], 1):
        won, leaves = contest(beats(term.value, value), term._leaves, leaves)
        won |= np.isnan(term.value)
        value, choice = np.where(won, term.value, value), np.where(won, np.intc(k), choice)
    if beats is np.greater and (frozen := maximiser(choice)) is not choice:
        # A constant is a floor that the equation may rely on, so it is never frozen out.
        floors = np.array([not (term._parts or term._decay is not None) for term in terms])
        values = np.array([term.value for term in terms])
        floor = np.where(floors[:, None], values, -np.inf)
        choice = np.where(
            floor.max(axis=0) > values[frozen, np.arange(size)], floor.argmax(axis=0), frozen
        )
        choice, value = choice.astype(np.intc), values[choice, np.arange(size)]
    return switch(terms, choice, value)


def contest(
    better: Mask, leaves: Floats | None, least: Floats | None
) -> tuple[Mask, Floats | None]:
    """Where a branch wins, given where its value is `better`; and how the winners leave."""
    if leaves is None and least is None:
        return better, None
    new, old = (np.zeros(len(better)) if a is None else a for a in (leaves, least))
    return np.where(new == old, better, new < old), np.minimum(new, old)


def switch(terms: Sequence[Term], choice: Ints, value: Floats) -> Term:
    """The term that is ``terms[choice[i]]`` at row i, where its value is `value`."""
    active = [term._masked(choice == k) for k, term in enumerate(terms)]
    decays = [term._decay for term in active if term._decay is not None]
    inner = np.full((max(len(term._choices) for term in terms), len(choice)), -1, np.intc)
    for k, term in enumerate(terms):
        for level, branch in zip(inner, term._choices):
            np.copyto(level, branch, where=choice == k)
    bounds, control = [term._bound for term in terms], None
    for k, term in enumerate(terms):
        if term._control is not None:
            control = np.full(term._control.shape, np.nan) if control is None else control
            if control.shape == term._control.shape:
                control[choice == k] = term._control[choice == k]
    leaves = [term._leaves for term in active if term._leaves is not None]
    return Term(
        value,
        tuple(part for term in active for part in term._parts if np.any(part[0])),
        reduce(np.add, decays) if decays else None,
        lambda: reduce(np.maximum, (bound() for bound in bounds)),
        (choice, *inner),
        control,
        reduce(np.maximum, leaves) if leaves else None,
    )


def best(sign: int, first: Term, *others: Term) -> Term:
    """The greatest or the least, as one operator: it is no choice of the user's."""
    return replace(first.maximum(*others) if sign > 0 else first.minimum(*others), _choices=())
