"""The discrete equations at all nodes whose values are unknown."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._checks import require
from .._rows import Rows, merge
from .._types import Floats, Mask
from ..equations.conditions import Conditions
from ..equations.equation import as_term
from ..linalg.jacobian import Jacobian
from ..linalg.linear import FULL, Budget, LinearSolver, Solver
from ..operators.operators import Operator
from ..operators.terms import Term
from ..rows.normal import inward_rows
from ..schemes.barycentric import Barycentric

# F / diagonal cannot be computed more exactly than this share of max |u|.
ROUNDING = 8 * np.finfo(float).eps
# The decay added to a Jacobian that may be singular, relative to its slowest mode's.
DISCOUNT = 1e-4


@dataclass(frozen=True)
class Equations:
    """F at the interior nodes, and at the boundary nodes with a Neumann or Robin condition."""

    interior: Operator
    boundary: Operator
    monotone: bool = True
    # Makes the interior equation again on some of the rows, if that is worth trying.
    rebuild: Callable[[Barycentric], Operator] | None = None


@dataclass
class State:
    """An iterate, and what is known of F there."""

    u: Floats
    constant: float  # F = constant is solved, where u is fixed only up to a constant
    terms: list[Term]
    diagonal: Floats
    defect: Floats  # F / diagonal: the change in u that would satisfy each equation alone
    unit: float  # the defect that would give an error of the size of u's range
    largest: float
    merit: float
    floor: float
    singular_rows: Mask | None  # the rows that ignore u at this iterate, if there are any
    provisional: bool = False  # F is a stand-in, so its residual proves nothing

    @property
    def residual(self) -> float:
        return self.largest / self.unit

    def converged(self, tol: float) -> bool:
        return not self.provisional and self.largest <= max(tol * self.unit, self.floor)


class System:
    """The unknowns of one problem. A distributed run overrides the methods that communicate."""

    def __init__(
        self, scheme: Barycentric, conditions: Conditions, custom: LinearSolver | None = None
    ) -> None:
        self.scheme, self.layout, self.conditions = scheme, scheme.layout, conditions
        layout = self.layout
        mine = self._mine(conditions)
        self.fixed, self.values = layout.find(conditions.fixed), conditions.values
        self.flux, self.outward = layout.find(conditions.free)[mine], conditions.outward[mine]
        self.a, self.g = conditions.a[mine], conditions.g[mine]
        free = layout.boundary == 0
        free[self.flux] = True
        self.free = np.flatnonzero(free & layout.owned)
        self.unknown = np.full(len(free), -1, np.intc)
        self.unknown[self.free] = np.arange(len(self.free))
        self.rows = [layout.nodes, self.flux]
        self.solver = Solver(layout, self.free, custom)
        # About the number of Euler steps that it takes to reach the boundary from the middle.
        self.stiffness = max(1.0, scheme.width / scheme.band.radius) ** 2
        self.has_dirichlet = self.total(layout.owned[self.fixed].sum()) > 0
        self.least_range = 1e-290

    def impose(self, conditions: Conditions) -> bool:
        """Take new boundary data, unless they need other rows. Return whether they were taken."""
        mine = self._mine(conditions)
        alike = np.array_equal(self.layout.find(conditions.free)[mine], self.flux)
        if alike := alike and np.array_equal(conditions.outward[mine], self.outward):
            self.values, self.a, self.g = conditions.values, conditions.a[mine], conditions.g[mine]
        return alike

    def _mine(self, conditions: Conditions) -> Mask:
        return self.layout.owned[self.layout.find(conditions.free)]

    def total(self, value: float) -> float:
        return float(value)

    def greatest(self, *values: float) -> list[float]:
        return [float(value) for value in values]

    def share(self, u: Floats) -> None:
        """Bring up to date the values that other ranks own."""

    def mean(self, values: Floats | Mask) -> float:
        return self.total(values.sum()) / max(1.0, self.total(len(values)))

    @cached_property
    def inward(self) -> Rows:
        if not len(self.flux):
            return Rows(np.empty((0, 1), np.intc), np.empty((0, 1)))
        return inward_rows(self.layout, self.flux, self.outward)

    def condition(self, u: Floats, inward: Term) -> Term:
        """g − a u − ∂u/∂n."""
        if not self.a.any():
            return inward + self.g
        return inward + Term(self.g - self.a * u[self.flux], (), self.a, lambda: self.a)

    def monotone(self, interior: Operator) -> Equations:
        def boundary(u: Floats) -> Term:
            rows = self.inward
            value = self.scheme.apply(rows, u, self.flux)
            return self.condition(u, Term(value, ((1.0, rows),), None, lambda: rows.total))

        return Equations(interior, boundary)

    def collect(self, interior: np.ndarray, boundary: np.ndarray) -> np.ndarray:
        """Values on the two sets of rows, in the order of the unknowns."""
        if not len(self.flux):
            return interior
        values = np.empty(len(self.free))
        values[self.unknown[self.layout.nodes]] = interior
        values[self.unknown[self.flux]] = boundary
        return values

    def terms(self, equations: Equations, u: Floats) -> list[Term]:
        interior = as_term(equations.interior(u), len(self.layout.nodes))
        if equations.monotone:
            self._check_monotone(interior)
        return [interior, equations.boundary(u)]

    def _check_monotone(self, term: Term) -> None:
        for scale in (*(scale for scale, _ in term._parts), term._decay):
            if scale is not None and np.min(scale, initial=0) < 0:
                require(
                    ~np.less(scale, 0),
                    self.layout.names(self.layout.nodes),
                    "the equation is not monotone",
                    "F must rise with each derivative from `ops`, and fall with `ops.value(u)`",
                )

    def evaluate(self, equations: Equations, u: Floats, constant: float = 0.0) -> State:
        terms = self.terms(equations, u)
        diagonal = self.collect(*(term._diagonal() for term in terms))
        singular_rows = None if diagonal.all() else diagonal == 0
        if singular_rows is not None:  # relax them like the others
            diagonal[singular_rows] = diagonal.max() or 1.0
        value = terms[0].value - constant if constant else terms[0].value
        defect = self.collect(value, terms[1].value) / diagonal
        merit = self.total(np.einsum("i,i->", defect, defect)) ** 0.5
        largest, high, minus_low = self.greatest(
            max(defect.max(initial=0), -defect.min(initial=0)), u.max(), -u.min()
        )
        if not np.isfinite(merit):
            merit = largest = np.inf
        unit = max(high + minus_low, self.least_range, min(largest, 1e300)) / self.stiffness
        floor = ROUNDING * max(high, minus_low)
        return State(
            u, constant, terms, diagonal, defect, unit, largest, merit, floor, singular_rows
        )

    def has_null_space(self, state: State) -> bool:
        """Whether adding a constant to u changes no equation."""
        return not self.has_dirichlet and not self.total(
            any(t._decay is not None for t in state.terms)
        )

    def _discount(self, state: State) -> float:
        """As a share of the diagonal. It must also be small beside any decay that F has."""
        decays = (t._decays() for t in state.terms)
        own = self.mean(abs(self.collect(*decays) / state.diagonal))
        return DISCOUNT * min(1 / self.stiffness, own or np.inf)

    def newton_step(
        self, state: State, rtol: float, damping: float = 0.0, budget: Budget = FULL
    ) -> tuple[Floats, float] | None:
        """The changes in the unknowns and in the constant, or None if the linear solve fails.

        With damping d it is an implicit step of u_t = F, 1/d times as long as an explicit one.
        """
        diagonal, defect, discount = state.diagonal, state.defect, 0.0
        decay = 0.0 if state.terms[0]._decay is None else state.terms[0]._decay
        own = self.unknown[self.layout.nodes] if len(self.flux) else slice(None)
        if state.singular_rows is not None:
            decay = decay + (state.singular_rows * diagonal)[own]
        if damping or not self.has_dirichlet:
            diagonal = diagonal * (1 + damping)
            if not self.has_dirichlet:
                # A small decay makes the Jacobian regular. With a null space, the step then has a
                # large constant part, and the decay of that part is the change in the constant.
                discount = self._discount(state) / self.mean(diagonal[own] ** -1.0)
                diagonal[own] += discount
            decay = decay + damping * state.diagonal[own] + discount
            defect = defect * (state.diagonal / diagonal)
        rows = [(nodes, merge(term._parts)) for nodes, term in zip(self.rows, state.terms)]
        step = self.solver.solve(
            Jacobian(rows, self.unknown, diagonal, decay), defect, rtol, budget
        )
        if step is None or not self.has_null_space(state):
            return None if step is None else (step, 0.0)
        level = self.mean(step)
        return step - level, discount * level

    def euler_step(self, state: State) -> tuple[Floats, float]:
        """u += F / bound, where the bound is on every diagonal that the node's row could have.

        That is the CFL condition, taken node by node: the step is monotone, and so non-expansive.
        """
        bounds = (np.broadcast_to(t._bound(), len(t.value)) for t in state.terms)
        bound = np.maximum(self.collect(*bounds), state.diagonal)
        step = state.defect * (state.diagonal / bound)
        if not self.has_null_space(state):
            return step, 0.0
        level = self.mean(step)
        return step - level, level / self.mean(1 / bound[self.unknown[self.layout.nodes]]) / 2

    def moved(self, u: Floats, step: Floats) -> Floats:
        u = u.copy()
        u[self.free] += step
        self.share(u)
        return u

    def with_boundary(self, u: Floats | None) -> Floats:
        """A first guess that has the Dirichlet data: u, or else their mean."""
        if u is None:
            u = np.full(len(self.unknown), self.mean(self.values))
        u[self.fixed] = self.values
        self.share(u)
        # If the solution is constant, its range is no measure of the residual.
        self.least_range = max(1e-290, np.finfo(float).eps * self.greatest(abs(u).max())[0])
        return u
