"""An equation on a system: from a first guess to a checked solution."""

import copy
import logging
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._checks import name_nodes, warn
from .._locks import cached_property
from .._types import Floats, Mask
from ..equations.equation import Equation
from ..geometry.points import nearest
from ..operators import monotone_operators
from ..operators.accurate import AccurateOperators
from ..operators.monotone import MonotoneOperators
from ..operators.operators import Operator, Operators
from ..schemes.coarse import Coarse
from ..schemes.coarse_grid import CoarseGrid
from ..schemes.line import CoarseLine, Line
from .accurate_equations import AccurateEquations
from .concave import warn_if_leaking
from .equations import Equations, State
from .filter import Filter, Filtered
from .monitor import Monitor, Settings
from .reach import refuse_floating, refuse_incompatible
from .scales import GAP, below_penalty, data_sizes
from .solution import ConvergenceError, Solution
from .system import System

log = logging.getLogger("widestencil")

# Below this accurate fraction the user is told.
LITTLE = 0.5
# Above this many unknowns a nonlinear problem starts from a coarser solution.
COARSE_START = {1: 100, 2: 25_000, 3: np.inf}
# A coarser grid costs less than a coarser cloud, so it pays sooner.
GRID_START = 10_000
# A switch between drifts moves slowly too, so those start coarse at this many times fewer.
TRANSPORT_SOONER = 8
# And above this many, slow Newton steps are helped by steps on patches.
PATCHED = 150_000
# The interior nodes from which a wall takes its first value.
WALL = 3
# The share of its residual that the first guess may leave.
GUESS_RTOL = 1e-3
# The user is told of an estimated error above this share of u's range.
DOUBTFUL = 0.02
# A huge u is refused if the residual that rounding leaves is this share of the data.
SWAMPED = 0.1
# Or if, after so many more steps, the next would still change it by this share.
SETTLING, SETTLED = 4, 1e-5
# The range of u is seldom more than this many times the size of its data.
USUAL = 10
NOT_ERGODIC = (
    "ergodic=True needs a problem that fixes u only up to a constant, but this one has Dirichlet "
    "or Robin data, or a term in u itself; leave out those, or ergodic=True"
)


class Settled(NamedTuple):
    monitor: Monitor
    state: State
    filtered: Filtered | None


class Problem:
    """`build` makes the interior equation from operators; by default it is the equation's own."""

    def __init__(
        self,
        equation: Equation,
        system: System,
        settings: Settings,
        time: float | None = None,
        build: Callable[[Operators], Operator] | None = None,
    ) -> None:
        self.equation, self.system, self.settings = equation, system, settings
        self.time, self.build = time, build or equation.discretize
        self.ops = self._operators(system)
        monotone = system.monotone(self.ops, self.build(self.ops))
        self.monotone = replace(monotone, close=equation._linear)
        system.solver.transport = self.ops._drifts and not self.ops._narrow and time is None
        serial = system.layout.owns_all and system.solver.custom is None
        # Positive rows take longer to build again than a patch saves.
        if serial and len(system.free) > PATCHED and not (self.ops._narrow or equation._linear):
            self.monotone = replace(self.monotone, rebuild=self._on_patch)

    def _operators(self, system: System) -> MonotoneOperators:
        return monotone_operators(system.scheme, system.fluxes, self.time)

    def _on_patch(self, patch: System) -> Equations:
        ops = self._operators(patch)
        return patch.monotone(ops, self.build(ops))

    @cached_property
    def accurate(self) -> AccurateEquations:
        # In 3D the longer rows at a wall reach their order only on finer grids than are usual.
        fixed = self.system.layout.dim == 2 and not self.system.total(len(self.system.flux))
        ops = AccurateOperators(self.system.scheme, self.settings.order or 2, self.time, fixed)
        return AccurateEquations(self.system, ops, self.build(ops))

    @property
    def unsteady(self) -> bool:
        """Whether a coefficient depends on time."""
        return self.system.total(self.ops._unsteady) > 0

    @property
    def may_float(self) -> bool:
        """Rows that are exact on planes lead to the boundary, unless they have a drift."""
        return self.system.total(len(self.system.flux) + self.ops._drifts) > 0

    def _monitor(self) -> Monitor:
        return Monitor(self.system, self.settings, self.monotone.stiffness)

    def _filter(self, monitor: Monitor) -> Filter:
        return Filter(monitor, self.monotone, self.accurate)

    def settle(
        self, initial: Floats | None, survey: bool = True, within: Mask | None = None
    ) -> Settled:
        """Iterate to the solution. Most time steps need no `survey` of the data, and know
        `within` what the filter will hold."""
        system, monitor = self.system, self._monitor()
        state = self._solve_monotone(monitor, initial, survey)
        if system.has_null_space(state):
            if not self.settings.ergodic:
                refuse_incompatible(system, self.monotone, state, self.settings.checks)
        elif self.settings.ergodic:
            raise ValueError(NOT_ERGODIC)
        if self.settings.order is None:
            return Settled(monitor, state, None)
        found = self._filter(monitor).solve(state, within)
        return Settled(monitor, found.state, found)

    def report(self, settled: Settled) -> list[Solution]:
        """One for each regime."""
        monitor, state, found = settled
        solution = monitor.solution(state)
        if found:
            solution = self._with_filter(solution, found.accurate, found.width)
        return [self._checked(state, solution)]

    def _with_filter(self, solution: Solution, accurate: Mask, width: Floats) -> Solution:
        system = self.system
        width = system.layout.scatter(system.free, width, 0)
        return replace(solution, accurate_fraction=system.mean(accurate), filter_width=width)

    def _solve_monotone(self, monitor: Monitor, initial: Floats | None, survey: bool) -> State:
        system, equations = self.system, self.monotone
        data = self._survey() if survey else np.inf
        system.greatest_range = USUAL * data
        if initial is not None and system.greatest(abs(initial).max())[0] > GAP * data:
            initial = None
        u = self._first_guess(monitor, initial)
        loose = self._loose() if survey else 0.0
        try:
            state = monitor.converge(
                equations, u, self._check_reach if survey and self.may_float else None, loose
            )
        except ConvergenceError:
            modest, system.modest = system.modest, None
            state = system.evaluate(equations, *monitor.best)
            refuse_floating(system, equations, state)
            if not (modest and self.settings.checks and state.converged(self.settings.tol)):
                raise
            warn(
                f"the data range from {modest[0]:.1e} to {data:.1e}, and u is accurate only "
                "beside the larger. If that is a penalty, make it smaller"
            )
        huge = system.greatest(abs(state.u).max())[0] > GAP * data
        return self._settled(monitor, state, data) if huge else state

    def _loose(self) -> float:
        """As a start for the accurate equation, u need only be within the scheme's own error."""
        system, settings = self.system, self.settings
        if settings.order is None or settings.max_iter is not None or system.modest:
            return 0.0
        if system.total(self.ops._narrow) and not self.may_float and system.has_dirichlet:
            return max(system.scheme.width, 10) ** -2
        return 0.0

    def _check_reach(self, system: System, equations: Equations, state: State) -> None:
        unbound = system.total(len(system.unbound))
        if unbound and not self.settings.ergodic and system.has_null_space(state):
            raise ValueError(
                "nothing fixes u: there is no Dirichlet or Robin condition and no discount. Give "
                "a target, as an interior group with data; or a c > 0; or pass ergodic=True"
            )
        refuse_floating(system, equations, state)

    def _settled(self, monitor: Monitor, state: State, data: float) -> State:
        """Beside a huge u, a residual at rounding proves little. So Newton's step must be small."""
        system, equations = self.system, self.monotone
        refuse_floating(system, equations, state)
        for _ in range(SETTLING):
            size = system.greatest(abs(state.u).max())[0]
            if (change := system.newton_step(state, SETTLED)) is None:
                break
            small = system.greatest(abs(change[0]).max(initial=0))[0] < SETTLED * size
            if small and state.largest < SWAMPED * data / state.stiffness:
                return state
            state = system.evaluate(equations, system.moved(state.u, change[0]), state.constant)
        raise ConvergenceError(
            f"u reaches {size:.1e}, where rounding hides data of size {data:.1e}; check that "
            "the conditions fix u firmly enough. The last iterate is this error's .solution",
            monitor.solution(state),
        )

    def _survey(self) -> float:
        """Note any penalty among the data, and return their greatest size; infinity for none."""
        system, sizes = self.system, data_sizes(self.system, self.monotone)
        modest = below_penalty(system, sizes)
        system.modest = (modest, self.settings.tol) if modest else None
        return system.greatest(sizes.max(initial=0))[0] or np.inf

    def _first_guess(self, monitor: Monitor, initial: Floats | None) -> Floats:
        system = self.system
        # A sweep beats any guess, and where travel is free it picks the least of many solutions.
        if (initial is None or self.time is None) and (marched := self._marched()) is not None:
            return system.with_boundary(marched)
        if initial is not None:
            return system.with_boundary(initial)
        mild = self._with_mild_walls()
        if mild is not None and not system.total(np.isnan(mild[system.free]).sum()):
            return system.with_boundary(mild)
        initial = self._from_coarse()
        u = system.with_boundary(initial)
        if initial is None:
            ops = monotone_operators(system.scheme, system.fluxes.reflecting(), self.time)
            ops._borrow(self.ops)
            if start := self.equation._start(ops):
                u = monitor.guess(system.monotone(ops, start), u, GUESS_RTOL)
        return u if mild is None else np.where(np.isnan(mild), u, mild)

    def _marched(self) -> Floats | None:
        """The equation's own sweep from the Dirichlet data, if it has one and that reaches."""
        system, layout = self.system, self.system.layout
        if not self.equation._sweeps or layout.cloud._owned is not None or not system.has_dirichlet:
            return None
        u, home = np.full(len(layout.points), np.inf), np.arange(len(layout.points), dtype=np.intc)
        u[system.fixed], home[system.copies] = system.values, system.sources
        found = self.equation._marched(self.ops, u, home)
        if found is None or not np.isfinite(found[layout.nodes]).all():
            return None
        if len(system.flux):  # a wall starts a little above the interior beside it
            x, inside = layout.points, layout.nodes
            beside = inside[nearest(x[inside], x[system.flux], min(WALL, len(inside)))[1]]
            found[system.flux] = found[beside].max(axis=1)
        return found

    def _with_mild_walls(self) -> Floats | None:
        """The solution with a penalty on part of the boundary cut down; NaN where it still pays
        that. An optimal control mostly avoids it, and a harmonic guess would spread it all over."""
        system, conditions = self.system, self.system.conditions
        if not system.modest or self.equation._linear or not self.settings.checks:
            return None
        limit = USUAL * system.modest[0]
        if not 0 < system.mean(abs(conditions.values) > limit) < 1:
            return None
        mild = copy.copy(self)
        mild.settings = replace(self.settings, order=None, callback=None, checks=False)
        system.conditions, modest = (
            replace(conditions, values=conditions.values.clip(-limit, limit)),
            system.modest,
        )
        greatest_range = system.greatest_range
        try:
            u = mild.settle(None).state.u
            return np.where(abs(u) < limit / 2, u, np.nan)
        except ConvergenceError as error:
            log.info("no start from a milder penalty: %s", error)
            return None
        finally:
            system.conditions, system.modest, system.greatest_range = (
                conditions,
                modest,
                greatest_range,
            )

    def _checked(self, state: State, solution: Solution) -> Solution:
        """Warn if the nodes could not carry the scheme, and that shows in u."""
        system, doubtful = self.system, self.ops._doubtful()
        if not self.settings.checks:
            return solution
        if self.ops._caution:
            warn(self.ops._caution)
        system.warn_if_thin(state)
        if system.total(self.ops._narrow):
            warn_if_leaking(system, self.monotone, state)
        if doubtful is None or not system.total(doubtful.sum()):
            return solution
        # One Newton step towards the accurate equation at those rows estimates the error.
        rows = np.zeros(len(system.free), bool)
        rows[system.unknown[self.ops._rows[doubtful]]] = True
        rows &= self.accurate.usable & (system.layout.boundary[system.free] == 0)
        exact = system.collect(self.accurate.pieces(state.u), lambda term: term.value)
        defect = np.where(rows, exact - state.constant, 0) / state.diagonal
        step = system.newton_step(replace(state, defect=defect), 0.01)
        error = system.greatest(abs(step[0]).max(initial=0))[0] if step else np.inf
        if error > DOUBTFUL * state.spread and doubtful.any():
            nodes = name_nodes(system.layout.names(self.ops._rows[doubtful]))
            warn(
                f"u may be wrong by about {error:.2g}: at {nodes} the cells are too stretched or "
                "too uneven for a monotone stencil of this equation. Use rounder cells there"
            )
        return solution

    def _from_coarse(self) -> Floats | None:
        """A free boundary moves one ring's width in a Newton step, so on a fine cloud it must start
        near its place. In 3D no cloud that fits in memory is that many rings across."""
        system, layout = self.system, self.system.layout
        least = COARSE_START[layout.dim] / (TRANSPORT_SOONER if system.solver.transport else 1)
        on_grid = CoarseGrid.suits(layout, self.ops._valued) and not len(system.flux)
        least = min(least, GRID_START) if on_grid else least
        if len(system.free) <= max(least, COARSE_START[1]) or layout.cloud._owned is not None:
            return None
        if layout.dim == 1 and not layout.owns_all:
            return None
        if self.equation._linear or self.settings.method == "euler":
            return None
        try:
            scheme, conditions = system.scheme, system.conditions
            coarse: CoarseGrid | CoarseLine | Coarse
            if on_grid:
                coarse, u = CoarseGrid(scheme), np.zeros(len(layout.points))
                u[system.fixed], own = system.values, coarse.scheme.layout
                fixed = own.order[own.boundary > 0]
                conditions = replace(conditions, fixed=fixed, values=coarse.sides(u))
            else:
                coarse = CoarseLine(scheme) if isinstance(scheme, Line) else Coarse(scheme)
            settings = Settings(None, "newton-euler", 1e-3, 60, None, self.settings.ergodic, False)
            problem = Problem(self.equation, System(coarse.scheme, conditions), settings)
            u = problem.settle(None).state.u
        except (ValueError, ConvergenceError) as error:
            log.info("no coarse start: %s", error)
            return None
        return coarse.refine(u)


def warn_if_rough(solution: Solution) -> None:
    if solution._order and solution.accurate_fraction < LITTLE:
        warn(
            f"order={solution._order} holds at only {solution.accurate_fraction:.0%} of the "
            "unknowns: the equation is degenerate or its solution rough, so the monotone scheme "
            "took over. Expect its accuracy, which order=None gives sooner"
        )
