"""The paper's three solvers. Each yields its iterates, and ends only if it breaks down."""

import logging
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from .._types import Floats
from .system import Equations, State, System

log = logging.getLogger("widestencil")

Method: TypeAlias = Callable[[System, Equations, State, float], Iterator[State]]

# Newton steps that may pass without progress. Its residual need not fall on the way to a solution.
PATIENCE = 4
# An evaluation of F costs about this many products with the Jacobian.
EVALUATION_WORK = 10


def _take(system: System, equations: Equations, state: State, change: tuple[Floats, float]) -> State:
    system.solver.work += EVALUATION_WORK
    return system.evaluate(equations, system.moved(state.u, change[0]), state.constant + change[1])


def _forcing(state: State, tol: float, gain: float) -> float:
    """How exactly to solve: loosely while the active rows change, never beyond the goal."""
    goal = max(tol * state.unit, state.floor) / state.largest
    return float(np.clip(max(0.1 * goal, min(FORCING, 0.1 * gain**2)), 1e-10, 0.1))

FORCING = 1e-2

def newton(system: System, equations: Equations, state: State, tol: float) -> Iterator[State]:
    """Semismooth Newton, with full steps."""
    gain = 1.0
    while change := system.newton_step(state, _forcing(state, tol, gain)):
        merit = state.merit
        state.terms.clear()
        state = _take(system, equations, state, change)
        if not np.isfinite(state.merit):
            return
        gain = state.merit / merit
        yield state


def euler(system: System, equations: Equations, state: State, tol: float) -> Iterator[State]:
    while np.isfinite(state.merit):
        state = _take(system, equations, state, system.euler_step(state))
        yield state


def newton_euler(system: System, equations: Equations, state: State, tol: float) -> Iterator[State]:
    """Newton while it makes progress; otherwise Euler steps from the best iterate."""
    damping, gain, idle, failures = 0.0, 1.0, 0, 0
    best_u, best_constant, best_merit = state.u, state.constant, state.merit
    while True:
        before = system.solver.work
        change = system.newton_step(state, _forcing(state, tol, gain), damping)
        if change:
            merit = state.merit
            state.terms.clear()
            state = _take(system, equations, state, change)
            gain = state.merit / merit
            rise, fall = system.greatest(change[0].max(initial=0), -change[0].min(initial=0))
            # Steps of one sign are those of policy iteration, which converges.
            one_way = min(rise, fall) < 0.02 * max(rise, fall)
            if state.merit < 0.95 * best_merit:
                best_u, best_constant, best_merit, idle = state.u, state.constant, state.merit, 0
                damping = damping * min(gain, 0.5) if damping * system.stiffness > 0.01 else 0.0
            elif not one_way:
                idle += 1
        if not change or idle >= PATIENCE or not np.isfinite(state.merit):
            failures += 1
            steps = 1 + int((system.solver.work - before) / EVALUATION_WORK)
            damping = max(4 * damping, 4.0**min(failures, 8) / system.stiffness)
            log.info("Newton's method stalled; taking %d Euler steps", steps)
            state = system.evaluate(equations, best_u, best_constant)
            for _ in range(steps):
                state = _take(system, equations, state, system.euler_step(state))
            best_u, best_constant, best_merit, idle, gain = state.u, state.constant, state.merit, 0, 1.0
            if not np.isfinite(state.merit):
                return
        yield state


METHODS: dict[str, Method] = {"newton-euler": newton_euler, "newton": newton, "euler": euler}
