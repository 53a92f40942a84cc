"""An equation on a system: from a first guess to a checked solution."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._checks import warn
from .._types import Floats
from ..equations.equation import Equation
from ..operators.accurate import AccurateOperators
from ..operators.monotone import MonotoneOperators
from ..operators.operators import Operator, Operators
from ..schemes.coarse import Coarse
from .filter import Filter
from .monitor import Monitor, Settings
from .solution import ConvergenceError, Solution
from .system import Equations, State, System

log = logging.getLogger("widestencil")

# Below this accurate fraction the user is told.
LITTLE = 0.5
# Above this many unknowns a nonlinear problem starts from a coarser solution.
COARSE_START = 25_000
# And above this many, slow Newton steps are helped by steps on patches.
PATCHED = 150_000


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
        build = build or equation.discretize
        self.ops = MonotoneOperators(system.scheme, time)
        self.monotone = system.monotone(build(self.ops))
        scheme = system.scheme
        serial = scheme.layout.owns_all and system.solver.custom is None
        if (
            serial
            and len(system.free) > PATCHED
            and scheme.cheap_to_rebuild
            and not equation._linear
        ):
            self.monotone = replace(
                self.monotone, rebuild=lambda part: build(MonotoneOperators(part, time))
            )
        self.accurate: tuple[AccurateOperators, Operator] | None = None
        if settings.order:
            ops = AccurateOperators(system.scheme, settings.order, time)
            self.accurate = ops, build(ops)

    def solve(self, initial: Floats | None) -> tuple[Floats, Solution]:
        """u in the layout's order, and the solution."""
        system, monitor = self.system, Monitor(self.system, self.settings)
        if self.accurate is None:
            state = self._solve_monotone(monitor, initial)
            solution = monitor.solution(state)
        else:
            ops, interior = self.accurate
            start = self.equation._start(ops) if initial is None else None
            monotone = partial(self._solve_monotone, monitor, initial)
            found = Filter(monitor, self.monotone, ops, interior).solve(
                system.with_boundary(initial), start, monotone
            )
            state, fraction = found.state, system.mean(found.accurate)
            width = system.layout.scatter(system.free, found.width, 0)
            solution = replace(
                monitor.solution(state), accurate_fraction=fraction, filter_width=width
            )
        if system.has_null_space(state):
            _refuse_incompatible(system, self.monotone, state)
        return state.u, solution

    def _solve_monotone(self, monitor: Monitor, initial: Floats | None) -> State:
        initial = self._from_coarse() if initial is None else initial
        u = self.system.with_boundary(initial)
        if initial is None and (start := self.equation._start(self.ops)):
            u = monitor.guess(self.system.monotone(start), u, 1e-3)
            del start  # its rows are as large as the Jacobian's
        return monitor.converge(self.monotone, u)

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
            settings = Settings(None, "newton-euler", 1e-3, 60)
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
    # The size of F on a Hessian that would carry the boundary's flux, and the source's own.
    own = system.unknown[layout.nodes]
    arm = scheme.band.radius * layout.spacing
    diffusion = 1 / system.mean(1 / (state.diagonal[own] * arm**2)) / 2
    curvature = system.mean(abs(system.g)) / (scheme.width * system.mean(layout.spacing))
    size = system.mean(abs(at_rest.terms[0].value)) + diffusion * curvature
    share = min(0.5, 1.5 * scheme.band.radius / scheme.width + 1 / scheme.band.radius**2)
    rounding = system.mean(state.diagonal) * (state.floor + 10 * system.least_range)
    if abs(state.constant) > share * size + rounding:
        raise ValueError(
            "the Neumann data are incompatible with the equation: there is a solution only if "
            f"{state.constant:.3g} is added to f. Balance the boundary's flux against the source, "
            "or fix u somewhere with a Dirichlet or Robin condition"
        )
