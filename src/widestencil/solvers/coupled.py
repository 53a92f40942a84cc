"""Regimes as one problem, whose unknowns are those of each in turn."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._rows import Rows
from .._types import Floats, Ints, Mask
from ..equations.coefficients import non_negative
from ..equations.regimes import Regimes
from ..linalg.linear import Solver
from ..operators.operators import Operator, Operators
from ..operators.terms import Term
from .equations import Equations, Piece, State
from .filter import Filter
from .monitor import Monitor, Settings
from .problem import Problem, Settled
from .solution import Solution
from .system import System

# u ↦ u_t, given the operators and the place of their regime's first value.
Rate = Callable[[Operators, int], Operator]


@dataclass(frozen=True, eq=False)
class Jump(Rows):
    """Rows from each node to itself in another regime."""

    regime: int = 0


class Stacked(System):
    """Its layout has the nodes once for each regime, but no stencils."""

    def __init__(self, systems: Sequence[System]) -> None:
        first, self.systems = systems[0], systems
        self.size, count = len(first.unknown), len(systems)
        self.scheme, self.layout = copy.copy(first.scheme), copy.copy(first.layout)
        self.scheme.layout = layout = self.layout
        # Multigrid should not join the regimes, so they differ in the leading bits.
        keys = layout.keys
        layout.keys = np.concatenate(
            [keys + (k << int(keys.max()).bit_length()) for k in range(count)]
        )
        for name in ("spacing", "order", "points", "boundary", "owned"):
            setattr(layout, name, np.concatenate([getattr(layout, name)] * count))
        layout.nodes = self._joined([first.layout.nodes] * count)
        for name in ("fixed", "flux", "free", "copies", "sources"):
            setattr(self, name, self._joined([getattr(system, name) for system in systems]))
        self.unknown = np.full(count * self.size, -1, np.intc)
        self.unknown[self.free] = np.arange(len(self.free))
        self.unknown[self.copies] = self.unknown[self.sources]
        self.solver = Solver(layout, self.free, first.solver.custom)
        self.has_dirichlet = any(system.has_dirichlet for system in systems)
        self.least_range, self.greatest_range, self.modest = first.least_range, np.inf, None

    def _joined(self, nodes: list[Ints]) -> Ints:
        return np.concatenate([own + k * self.size for k, own in enumerate(nodes)])

    @property
    def values(self) -> Floats:
        return np.concatenate([system.values for system in self.systems])

    @property
    def unbound(self) -> Ints:
        return self._joined([system.unbound for system in self.systems])

    def flux_data(self, which: Mask | slice = slice(None)) -> tuple[Floats, Floats, Floats]:
        a, outward, g = map(np.concatenate, zip(*(system.flux_data() for system in self.systems)))
        return a[which], outward[which], g[which]

    def by_regime(self, values: np.ndarray) -> list[np.ndarray]:
        """Split something that is over the unknowns."""
        return np.split(values, np.cumsum([len(system.free) for system in self.systems[:-1]]))

    def moved_piece(self, piece: Piece, regime: int) -> Piece:
        def moved(rows: Rows) -> Rows:
            target = rows.regime if isinstance(rows, Jump) else regime
            return Rows(rows.columns + np.intc(target * self.size), rows.weights, rows.wide)

        parts = tuple((scale, moved(rows)) for scale, rows in piece.term._parts)
        nodes = piece.nodes + np.intc(regime * self.size)
        return piece._replace(nodes=nodes, term=replace(piece.term, _parts=parts))


class Coupled(Problem):
    system: Stacked

    def __init__(
        self,
        regimes: Regimes,
        system: Stacked,
        settings: Settings,
        time: float | None = None,
        rate: Rate | None = None,
    ) -> None:
        self.regimes, self.system, self.settings, self.rate = regimes, system, settings, rate
        # The iterate, from which each regime reads the others.
        self.u = np.zeros((len(system.systems), system.size))
        self.problems = [
            Problem(equation, own, settings, time, partial(self._build, k))
            for k, (equation, own) in enumerate(zip(regimes.equations, system.systems))
        ]
        self.monotone = self.joined([problem.monotone for problem in self.problems])

    def _build(self, k: int, ops: Operators) -> Operator:
        rows, ones = ops._rows, np.ones((len(ops._rows), 1))
        jumps = [
            (
                non_negative(ops, rate, f"rates[{k}][{j}]"),
                Jump(rows[:, None].astype(np.intc), ones, regime=j),
            )
            for j, rate in enumerate(self.regimes.rates[k])
            if j != k
        ]
        change = self.rate(ops, k * self.system.size) if self.rate else None

        def loss(u: Floats) -> Term:
            gain = sum((q * (self.u[to.regime, rows] - u[rows]) for q, to in jumps), 0 * u[rows])
            term = -Term(gain, tuple(jumps), None, lambda: sum((q for q, _ in jumps), 0.0))
            return term + change(u) if change else term

        return self.regimes.equations[k]._implicit(ops, loss)

    def split(self, u: Floats) -> Floats:
        """u by regime. It becomes the iterate that the equations read."""
        self.u = u.reshape(self.u.shape)
        return self.u

    def joined(self, equations: list[Equations]) -> Equations:
        def pieces(u: Floats) -> list[Piece]:
            return [
                self.system.moved_piece(piece, k)
                for k, (own, values) in enumerate(zip(equations, self.split(u)))
                for piece in own.pieces(values)
            ]

        return Equations(pieces, max(own.stiffness for own in equations))

    @property
    def unsteady(self) -> bool:
        return any(problem.unsteady for problem in self.problems)

    @property
    def may_float(self) -> bool:
        return any(problem.may_float for problem in self.problems)

    def _monitor(self) -> Monitor:
        return CoupledMonitor(self)

    def _filter(self, monitor: Monitor) -> Filter:
        return CoupledFilter(self, monitor)

    def _loose(self) -> float:
        return 0.0

    def _first_guess(self, monitor: Monitor, initial: Floats | None) -> Floats:
        if initial is None:
            initial = np.concatenate([p._first_guess(p._monitor(), None) for p in self.problems])
        return self.system.with_boundary(initial)

    def report(self, settled: Settled) -> list[Solution]:
        monitor, state, found = settled
        assert isinstance(monitor, CoupledMonitor)
        solutions = monitor.solution(state)
        if found:
            parts = map(self.system.by_regime, (found.accurate, found.width))
            solutions = list(map(Problem._with_filter, self.problems, solutions, *parts))
        return [
            p._checked(p.system.evaluate(p.monotone, u, state.constant), solution)
            for p, u, solution in zip(self.problems, self.split(state.u), solutions)
        ]


class CoupledMonitor(Monitor):
    def __init__(self, coupled: Coupled) -> None:
        super().__init__(coupled.system, coupled.settings, coupled.monotone.stiffness)
        self.coupled = coupled

    def solution(self, state: State) -> Any:
        """A list, with one for each regime."""
        return [
            self.describe(problem.system, u, problem.monotone.pieces(u), state)
            for problem, u in zip(self.coupled.problems, self.coupled.split(self.levelled(state)))
        ]


class CoupledFilter(Filter):
    """Each regime's filter judges its own part."""

    def __init__(self, coupled: Coupled, monitor: Monitor) -> None:
        self.coupled, self.monitor, self.system = coupled, monitor, coupled.system
        self.layout, self.by_regime = coupled.system.layout, coupled.system.by_regime
        self.filters = [problem._filter(problem._monitor()) for problem in coupled.problems]
        self.usable = np.concatenate([own.usable for own in self.filters])

    def _states(self, state: State) -> list[State]:
        return [replace(state, u=u) for u in self.coupled.split(state.u)]

    def mixed(self, accurate: Mask) -> Equations:
        joined = self.coupled.joined(
            list(map(Filter.mixed, self.filters, self.by_regime(accurate)))
        )
        return replace(self.coupled.monotone, pieces=joined.pieces)

    def degenerate(self, u: Floats) -> Mask:
        return np.concatenate(list(map(Filter.degenerate, self.filters, self.coupled.split(u))))

    def rough(self, state: State, degenerate: Mask) -> Mask:
        given = (self.filters, self._states(state), self.by_regime(degenerate))
        return np.concatenate(list(map(Filter.rough, *given)))

    def judge(self, state: State) -> tuple[Mask, Floats]:
        troubled, width = zip(*map(Filter.judge, self.filters, self._states(state)))
        return np.concatenate(troubled), np.concatenate(width)

    def widen(self, marked: Mask, times: int) -> Mask:
        parts = zip(self.filters, self.by_regime(marked))
        return np.concatenate([own.widen(part, times) for own, part in parts])
