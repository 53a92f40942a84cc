"""An equation on a system: from a first guess to a checked solution."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._checks import name_nodes, warn
from .._locks import cached_property
from .._types import Floats
from ..equations.equation import Equation
from ..operators import monotone_operators
from ..operators.accurate import AccurateOperators
from ..operators.monotone import MonotoneOperators
from ..operators.operators import Operator, Operators
from ..schemes.coarse import Coarse
from .accurate_equations import AccurateEquations
from .equations import Equations, State
from .filter import Filter
from .monitor import Monitor, Settings
from .reach import refuse_floating
from .scales import GAP, below_penalty, data_sizes, spares_some
from .solution import ConvergenceError, Solution
from .system import System

log = logging.getLogger("widestencil")

# Below this accurate fraction the user is told.
LITTLE = 0.5
# Above this many unknowns a nonlinear problem starts from a coarser solution.
COARSE_START = 25_000
# And above this many, slow Newton steps are helped by steps on patches.
PATCHED = 150_000
# The share of its residual that the first guess may leave.
GUESS_RTOL = 1e-3
# The user is told of an estimated error above this share of u's range.
DOUBTFUL = 0.02
# A huge u is refused if the residual that rounding leaves is this share of the data.
SWAMPED = 0.1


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
        self.monotone = system.monotone(self.ops, self.build(self.ops))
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
        ops = AccurateOperators(self.system.scheme, self.settings.order or 2, self.time)
        return AccurateEquations(self.system, ops, self.build(ops))

    def solve(self, initial: Floats | None) -> tuple[Floats, Solution]:
        """u in the layout's order, and the solution."""
        system = self.system
        monitor = Monitor(system, self.settings, self.monotone.stiffness)
        state = self._solve_monotone(monitor, initial)
        if system.has_null_space(state):
            _refuse_incompatible(system, self.monotone, state)
        if self.settings.order is None:
            return state.u, self._checked(state, monitor.solution(state))
        found = Filter(monitor, self.monotone, self.accurate).solve(state)
        fraction, width = (
            system.mean(found.accurate),
            system.layout.scatter(system.free, found.width, 0),
        )
        solution = replace(
            monitor.solution(found.state), accurate_fraction=fraction, filter_width=width
        )
        return found.state.u, self._checked(found.state, solution)

    def _solve_monotone(self, monitor: Monitor, initial: Floats | None) -> State:
        system = self.system
        initial = self._from_coarse() if initial is None else initial
        u, system.greatest_range = system.with_boundary(initial), np.inf
        if initial is None:
            ops = self._operators(self.system)
            if start := self.equation._start(ops):
                u = monitor.guess(self.system.monotone(ops, start), u, GUESS_RTOL)
            del ops, start  # their rows are as large as the Jacobian's
        # Rows that are exact on planes lead to the boundary, unless they have a drift.
        may_float = system.total(len(system.flux) + self.ops._drifts) > 0
        try:
            state = monitor.converge(self.monotone, u, refuse_floating if may_float else None)
            return self._by_the_data(monitor, state)
        except ConvergenceError as error:
            u = error.solution.u[system.layout.order]
            refuse_floating(system, self.monotone, system.evaluate(self.monotone, u))
            raise

    def _by_the_data(self, monitor: Monitor, state: State) -> State:
        """Go on, if u's range is no measure of the error that the data allow."""
        system, equations = self.system, self.monotone
        if system.modest or not self.settings.checks:
            return state
        spared = spares_some(system, state)
        decay = system.collect(state.pieces, lambda term: term._decays())
        if not spared and not system.total((decay * state.stiffness < state.diagonal).sum()):
            return state
        sizes = data_sizes(system, equations)
        data, size = system.greatest(sizes.max(initial=0), abs(state.u).max())
        if size > GAP * data > 0:
            refuse_floating(system, equations, state)
            system.greatest_range = data
            state = monitor.converge(equations, state.u, constant=state.constant)
            if state.largest > SWAMPED * data / state.stiffness:
                raise ConvergenceError(
                    f"u reaches {system.greatest(abs(state.u).max())[0]:.1e}, where rounding hides "
                    f"data of size {data:.1e}. The conditions hardly fix u: check that they do, "
                    "and that initial= is not huge. The last iterate is this error's .solution",
                    monitor.solution(state),
                )
            spared = spares_some(system, state)
        if spared and (modest := below_penalty(system, sizes)):
            system.modest = modest, self.settings.tol
            try:
                return monitor.converge(equations, state.u, constant=state.constant)
            except ConvergenceError:
                system.modest = None
                warn(
                    f"the data range from {modest:.1e} to {data:.1e}, and u is accurate only "
                    "beside the larger. If that is a penalty, make it smaller"
                )
                return system.evaluate(equations, state.u, state.constant)
        return state

    def _checked(self, state: State, solution: Solution) -> Solution:
        """Warn if the nodes could not carry the scheme, and that shows in u."""
        system, doubtful = self.system, self.ops._doubtful()
        if not self.settings.checks:
            return solution
        system.warn_if_thin(state)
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
        if len(system.free) <= COARSE_START or layout.dim != 2 or not layout.owns_all:
            return None
        if self.equation._linear or self.settings.method == "euler":
            return None
        try:
            coarse = Coarse(system.scheme)
            settings = Settings(None, "newton-euler", 1e-3, 60, checks=False)
            problem = Problem(self.equation, System(coarse.scheme, system.conditions), settings)
            u = problem.solve(None)[0]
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


def _refuse_incompatible(system: System, equations: Equations, state: State) -> None:
    """The constant should be a discretisation error: small beside the terms that balance in F."""
    scheme, layout = system.scheme, system.layout
    at_rest = system.evaluate(equations, np.zeros_like(state.u))
    source, own = abs(at_rest.defect * at_rest.diagonal), system.unknown[layout.nodes]
    if system.total(len(own)):
        # The source's size, and that of F on a Hessian that would carry the flux.
        squares = np.zeros(len(system.unknown))
        for piece in state.pieces:
            for scale, rows in piece.term._parts:
                v = layout.points[rows.columns] - layout.points[piece.nodes, None]
                squares[piece.nodes] += scale * np.einsum("nk,nki,nki->n", rows.weights, v, v)
        diffusion = system.mean(squares[layout.nodes]) / 4
        flux = system.mean(abs(system.flux_data()[2]))
        size = system.mean(source[own])
        size += diffusion * flux / (scheme.width * system.mean(layout.spacing))
    else:
        size = system.mean(source)
    share = min(0.5, 1.5 * scheme.band.radius / scheme.width + 1 / scheme.band.radius**2)
    rounding = system.mean(state.diagonal) * (state.floor + 10 * system.least_range)
    if abs(state.constant) > share * size + rounding:
        raise ValueError(
            "the Neumann data are incompatible with the equation: there is a solution only if "
            f"{state.constant:.3g} is added to f. Balance the boundary's flux against the source, "
            "or fix u somewhere with a Dirichlet or Robin condition"
        )
