"""The discrete equations at all nodes whose values are unknown."""

from collections.abc import Callable

import numpy as np

from .._checks import name_nodes, require, warn
from .._locks import cached_property
from .._rows import Rows, Scale, merge
from .._types import Floats, Ints, Mask
from ..equations.conditions import Conditions
from ..equations.equation import as_term
from ..linalg.jacobian import Jacobian
from ..linalg.linear import LinearSolver, Solver
from ..operators.monotone import MonotoneOperators
from ..operators.operators import Operator
from ..operators.terms import Term
from ..rows.fluxes import Fluxes
from ..rows.normal import circling, inward_rows
from ..schemes.scheme import Scheme
from .equations import Equations, Piece, State

# F / diagonal cannot be computed more exactly than this share of max |u|.
ROUNDING = 8 * np.finfo(float).eps
# The decay added to a Jacobian that may be singular, relative to its slowest mode's.
DISCOUNT = 1e-4
# A range of u that can still be divided by any stiffness.
SMALLEST = 1e-290
# The linear solves in one Newton step beside a penalty. Two or three reach rounding.
REFINEMENTS = 4


class LongStepError(ValueError):
    """In a time step F may rise with u, but by no more than the step's own decay."""


class System:
    """The unknowns of one problem. A distributed run overrides the methods that communicate."""

    step: float | None = None  # its length, if this is a time step
    known_range = SMALLEST  # what errors are to be measured against, even if u is constant

    def __init__(
        self, scheme: Scheme, conditions: Conditions, custom: LinearSolver | None = None
    ) -> None:
        self.scheme, self.layout, self.conditions = scheme, scheme.layout, conditions
        layout = self.layout
        self.fixed, flux = layout.find(conditions.fixed), layout.find(conditions.free)
        # The Neumann and Robin nodes that are owned, in order; and their places in the conditions.
        self._mine = np.flatnonzero(layout.owned[flux])[np.argsort(flux[layout.owned[flux]])]
        self.flux = flux[self._mine]
        free = layout.boundary == 0
        free[self.flux] = True
        self.free = np.flatnonzero(free & layout.owned)
        self.unknown = np.full(len(free), -1, np.intc)
        self.unknown[self.free] = np.arange(len(self.free))
        self.copies = self.sources = self.free[:0]
        if layout.cloud._home is not None:
            self.copies = np.flatnonzero(~layout.owned)
            self.sources = layout.find(layout.cloud._originals)[layout.given_order[self.copies]]
            self.unknown[self.copies] = self.unknown[self.sources]
        self.solver = Solver(layout, self.free, custom)
        self.has_dirichlet = self.total(layout.owned[self.fixed].sum()) > 0
        self.least_range, self.greatest_range = SMALLEST, np.inf
        # Beside a penalty: the size of the other data, and the tolerance for errors relative to it.
        self.modest: tuple[float, float] | None = None
        self._inward: dict[bytes, Rows] = {}

    def impose(self, conditions: Conditions) -> bool:
        """Take new boundary data, unless they need other rows. Return whether they were taken."""
        alike = all(map(np.array_equal, conditions.faces[:-1], self.conditions.faces[:-1]))
        if alike:
            self.conditions = conditions
            self.fluxes.g[:] = conditions.faces.g
        return alike

    def total(self, value: float) -> float:
        return float(value)

    def greatest(self, *values: float) -> list[float]:
        return [float(value) for value in values]

    def share(self, u: Floats) -> None:
        """Bring up to date the copies of nodes: those round a period, or on other ranks."""
        u[self.copies] = u[self.sources]

    def mean(self, values: Floats | Mask) -> float:
        return self.total(values.sum()) / max(1.0, self.total(len(values)))

    @cached_property
    def fluxes(self) -> Fluxes:
        node, normal, a, free, g = self.conditions.faces
        return Fluxes(self.layout, self.layout.find(node), normal, a, g.copy(), free)

    @property
    def values(self) -> Floats:
        """The Dirichlet data, at the nodes `fixed`."""
        return self.conditions.values

    @property
    def unbound(self) -> Ints:
        """The nodes that are `Free`."""
        faces = self.conditions.faces
        return np.intersect1d(self.layout.find(faces.node[faces.free]), self.flux)

    def flux_data(self, which: Mask | slice = slice(None)) -> tuple[Floats, Floats, Floats]:
        """a, the outward direction and g at some of the nodes in `flux`."""
        at, conditions = self._mine[which], self.conditions
        return conditions.a[at], conditions.outward[at], conditions.g[at]

    def condition(self, u: Floats, inward: Term, which: Mask | slice = slice(None)) -> Piece:
        """g − a u − ∂u/∂n, given −∂u/∂n."""
        (a, _, g), nodes = self.flux_data(which), self.flux[which]
        own = Term(g - a * u[nodes], (), a, lambda: a) if a.any() else g
        return Piece(nodes, inward + own, True)

    def _first_order_condition(self, u: Floats, which: Mask) -> Piece:
        nodes, key = self.flux[which], which.tobytes()
        if key not in self._inward:
            self._inward[key] = inward_rows(self.layout, nodes, self.flux_data(which)[1])
        rows = self._inward[key]
        inward = Term(self.scheme.apply(rows, u, nodes), ((1.0, rows),), None, lambda: rows.total)
        return self.condition(u, inward, which)

    def warn_if_thin(self, state: State) -> None:
        for piece in state.pieces:
            if piece.is_condition and (rows := piece.term._parts[0][1]).weights.min() >= 0:
                stuck = np.intersect1d(piece.nodes[circling(piece.nodes, rows)], piece.active_nodes)
                if len(stuck):
                    warn(
                        f"the domain is too thin at {name_nodes(self.layout.names(stuck))}: their "
                        "Neumann or Robin conditions only copy each other, and the equation does "
                        "not reach them. Refine it there, or use the default scheme if the "
                        "equation is not degenerate"
                    )

    def monotone(self, ops: MonotoneOperators, operator: Operator) -> Equations:
        """The equation where its operators can serve, and first-order conditions elsewhere."""

        def pieces(u: Floats) -> list[Piece]:
            term = as_term(operator(u), len(ops._rows))
            ops._check_free(term)
            equation = Piece(ops._rows, term, False).where(ops._served())
            self._check_monotone(equation)
            rest = np.zeros(0, bool)
            if len(self.flux):
                rest = ~np.isin(self.flux, equation.active_nodes, kind="table")
            return [equation, self._first_order_condition(u, rest)] if rest.any() else [equation]

        if not self.total(ops._narrow):
            return Equations(pieces, max(1.0, self.scheme.width / self.scheme.band.radius) ** 2)
        # At an insulated wall, a walk takes many steps across its cells for each one along them.
        across = max(1.0, self.mean(self.layout.aspect[self.flux] ** 2))
        return Equations(pieces, max(self.scheme.width**2, self.total(len(self.flux))) * across)

    def _check_monotone(self, piece: Piece) -> None:
        decay = piece.term._decay
        if self.step is not None and decay is not None and np.min(decay, initial=0) < 0:
            if np.isfinite(self.step):
                nodes = self.layout.names(piece.nodes)[np.broadcast_to(decay, len(piece.nodes)) < 0]
                longest = 1 / (1 / self.step - np.min(decay))
                raise LongStepError(
                    f"a step of {self.step:.3g} is not monotone at {name_nodes(nodes)}, where F "
                    f"rises with u; make max_step less than {longest:.3g}"
                )
            decay = None
        for scale in (*(scale for scale, _ in piece.term._parts), decay):
            if scale is not None and np.min(scale, initial=0) < 0:
                require(
                    ~np.less(scale, 0),
                    self.layout.names(piece.nodes),
                    "the equation is not monotone",
                    "F must rise with each derivative from `ops`, and fall with `ops.value(u)`",
                )

    def collect(self, pieces: list[Piece], of: Callable[[Term], Scale]) -> Floats:
        """Something of each term, in the order of the unknowns. It may be the term's own array."""
        if len(pieces) == 1:
            return np.broadcast_to(of(pieces[0].term), len(self.free))
        values = np.zeros(len(self.free))
        for piece in pieces:
            values[self.unknown[piece.nodes]] += of(piece.term)
        return values

    def evaluate(self, equations: Equations, u: Floats, constant: float = 0.0) -> State:
        pieces, governed = equations.pieces(u), self._governed
        diagonal = self.collect(pieces, Term._diagonal)
        singular_rows = None if diagonal.all() else diagonal == 0
        if singular_rows is not None:  # relax them like the others
            diagonal = np.where(singular_rows, diagonal.max() or 1.0, diagonal)
        value = self.collect(pieces, lambda term: term.value)
        if constant:
            value = value.copy()
            value[governed(pieces)] -= constant
        defect = judged = value / diagonal
        high, minus_low = self.greatest(u.max(), -u.min())
        spread = max(high + minus_low, self.least_range)
        floor = float(ROUNDING * max(high, minus_low))
        if self.modest:
            modest, tol = self.modest
            around, least = self._size_around(pieces, u, diagonal), min(modest, spread)
            allowed = np.maximum(
                tol / equations.stiffness * around.clip(least, spread), ROUNDING * around
            )
            judged, floor = defect * (tol / equations.stiffness * least / allowed), 0.0
            # The rounding of the large values would swamp the rest in a linear solve.
            defect[abs(defect) < allowed / 2] = 0
        merit = self.total(np.einsum("i,i->", judged, judged)) ** 0.5
        (largest,) = self.greatest(max(judged.max(initial=0), -judged.min(initial=0)))
        measure = (
            least if self.modest else min(max(spread, min(largest, 1e300)), self.greatest_range)
        )
        measure = max(measure, SMALLEST)
        spread = max(spread, measure)
        if not np.isfinite(merit):
            merit = largest = np.inf
        return State(
            u,
            constant,
            pieces,
            equations.stiffness,
            governed(pieces),
            diagonal,
            defect,
            spread,
            measure / equations.stiffness,
            largest,
            merit,
            floor,
            singular_rows,
        )

    def _size_around(self, pieces: list[Piece], u: Floats, diagonal: Floats) -> Floats:
        """At each unknown, |u| there or its mean over the active row, if that is more."""
        size = abs(u)
        around = size[self.free]
        for piece in pieces:
            at = self.unknown[piece.nodes]
            for scale, rows in piece.term._parts:
                rise = scale * self.scheme.apply(rows, size, piece.nodes)
                around[at] += np.maximum(rise, 0) / diagonal[at]
        return around

    def _governed(self, pieces: list[Piece]) -> Mask | slice:
        conditions: list[Ints] = [piece.active_nodes for piece in pieces if piece.is_condition]
        if not conditions:
            return slice(None)
        governed = np.ones(len(self.free), bool)
        governed[self.unknown[np.concatenate(conditions)]] = False
        return governed

    def has_null_space(self, state: State) -> bool:
        """Whether adding a constant to u changes no equation."""
        decays = any(piece.term._decay is not None for piece in state.pieces)
        return not self.has_dirichlet and not self.total(decays)

    def newton_step(
        self, state: State, rtol: float, damping: float = 0.0
    ) -> tuple[Floats, float] | None:
        """The changes in the unknowns and in the constant, or None if the linear solve fails.

        With damping d it is an implicit step of u_t = F, 1/d times as long as an explicit one.
        """
        diagonal, defect, discount = state.diagonal, state.defect, 0.0
        decay = self.collect(state.pieces, lambda term: 0.0 if term._decay is None else term._decay)
        if not self.has_dirichlet and self.total((decay[state.governed] <= 0).sum()):
            # A small decay makes the Jacobian regular. With a null space, the step then has a
            # large constant part, and the decay of that part is the change in the constant. It must
            # also be small beside any decay that F has.
            share = DISCOUNT * min(1 / state.stiffness, self.mean(abs(decay / diagonal)) or np.inf)
            discount = share / self.mean(diagonal[state.governed] ** -1.0) * (1 + damping)
        has_null_space = self.has_null_space(state)
        if state.singular_rows is not None and not has_null_space:
            decay = decay + state.singular_rows * diagonal
        elif state.singular_rows is not None:  # such a row fixes the constant
            diagonal = np.where(state.singular_rows, 0, diagonal)
        if damping or discount:
            added = damping * state.diagonal
            added[state.governed] += discount
            diagonal, decay = diagonal + added, decay + added
            defect = defect * (state.diagonal / diagonal)
        rows = [(piece.nodes, merge(piece.term._parts)) for piece in state.pieces]
        jacobian = Jacobian(rows, self.unknown, diagonal, decay, state.governed)
        step = (
            self._solve_beside_penalty(jacobian, defect, rtol, state.stiffness)
            if self.modest
            else self.solver.solve(jacobian, defect, rtol)
        )
        if step is None or not has_null_space:
            return None if step is None else (step, 0.0)
        level = self.mean(step)
        return step - level, discount * level

    def _solve_beside_penalty(
        self, jacobian: Jacobian, b: Floats, rtol: float, stiffness: float
    ) -> Floats | None:
        """Refine the step until its error is small beside the modest data. An error in proportion
        to the penalty would dig pits in u, which Newton's method fills one cell at a time."""
        assert self.modest
        goal, step, size = rtol * self.modest[0] / stiffness, np.zeros(len(b)), len(self.unknown)
        links, left = jacobian.links(np.arange(size, dtype=np.intc), size), b
        for _ in range(REFINEMENTS):
            worst, longest = self.greatest(abs(left).max(initial=0), abs(step).max(initial=0))
            if longest and worst <= max(goal, ROUNDING * longest):
                break
            more = self.solver.solve(jacobian, left, min(rtol, max(goal / (worst or 1), 1e-8)))
            if more is None:
                return step if longest else None
            step = step + more
            left = b - step + links @ self.moved(np.zeros(size), step)
        return step

    def bound(self, state: State) -> Floats:
        """At each unknown, a bound on every diagonal that its row could have."""
        return self.collect(state.pieces, lambda term: term._bound())

    def euler_step(self, state: State) -> tuple[Floats, float]:
        """u += F / bound. That is the CFL condition, taken node by node: the step is monotone, and
        so non-expansive."""
        bound = np.maximum(self.bound(state), state.diagonal)
        step = state.defect * (state.diagonal / bound)
        if not self.has_null_space(state):
            return step, 0.0
        level = self.mean(step)
        return step - level, level / self.mean(1 / bound[state.governed]) / 2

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
        self.least_range = max(
            self.known_range, np.finfo(float).eps * self.greatest(abs(u).max())[0]
        )
        return u
