"""The paper's three solvers. Each yields its iterates, and ends only if it breaks down."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import count, islice
from typing import TypeAlias

import numpy as np

from .._types import Floats
from ..operators.policy import with_frozen_policy
from .equations import Equations, State
from .patch import find_patch
from .system import System

log = logging.getLogger("widestencil")

Method: TypeAlias = Callable[[System, Equations, State, float], Iterator[State]]

# Steps that may pass without progress. The residual need not fall on the way to a solution.
STALLED_STEPS = 4
# A step makes progress if it leaves less than this share of the residual.
PROGRESS = 0.95
# A step keeps one sign if its sum is this share of the sum of its sizes.
ONE_SIGN = 0.8
# An evaluation of F costs about this many products with the Jacobian.
EVALUATION_WORK = 10
# The share of its residual that a linear solve may leave while the active rows still change.
FORCING = 0.03
# And when they hardly do, as in a time step.
CLOSE_FORCING = 1e-6
# A linear solve leaves this share of what the step is expected to, and never more than it.
SAFETY = 0.1
# Single-precision weights let the Krylov solve go no further in one step.
TIGHTEST_FORCING = 1e-10
# A step that leaves less than this share of the residual has changed few rows by much.
SETTLING = 0.2
# The nested iteration is sure to converge only if its inner problems are solved.
NESTED_FORCING, NESTED_STEPS = 1e-4, 20
# A step that leaves this share of the residual is followed by so many patches, of so many steps.
POOR_GAIN, PATCHES, PATCH_STEPS = 0.2, 2, 10
# An Euler step that doubles the residual is halved, at most until it is 1e-12 of its length.
HALVINGS = 40
# A Newton step is tried at so many lengths.
SEARCHES = 5
# Damping is measured by the slowest mode's decay, 1 / stiffness. It is dropped once it is below the
# first of these; and at every third stall it grows by the second, so many times at most.
LEAST_DAMPING, DAMPING_GROWTH, DAMPING_RISES = 0.01, 4.0, 12


def _take(
    system: System, equations: Equations, state: State, change: tuple[Floats, float]
) -> State:
    system.solver.work += EVALUATION_WORK
    state.pieces.clear()  # they are as large as the Jacobian
    return system.evaluate(equations, system.moved(state.u, change[0]), state.constant + change[1])


def newton(
    system: System,
    equations: Equations,
    state: State,
    tol: float,
    damping: float = 0.0,
    forcing: float = FORCING,
) -> Iterator[State]:
    """Semismooth Newton. Any damping fades as the residual falls."""
    gain, forcing = 1.0, min(forcing, CLOSE_FORCING) if equations.close else forcing
    while True:
        # Solve more exactly as the steps gain more, but never beyond the goal.
        goal = max(tol * state.unit, state.floor) / max(state.largest, 1e-300)
        rtol = max(SAFETY * goal, min(forcing, SAFETY * gain**2))
        rtol = float(np.clip(rtol, TIGHTEST_FORCING, SAFETY))
        system.solver.settling = gain < SETTLING and not damping
        change = system.newton_step(state, rtol, damping)
        if change is None:
            return
        merit, state = state.merit, _take(system, equations, state, change)
        if not np.isfinite(state.merit):
            return
        gain = min(1.0, state.merit / max(merit, 1e-300))
        if gain < 1:
            negligible = damping * equations.stiffness <= LEAST_DAMPING
            damping = 0.0 if negligible else damping * min(gain, 1 / 2)
        yield state


def euler(system: System, equations: Equations, state: State, tol: float) -> Iterator[State]:
    """Explicit steps of u_t = F."""
    while np.isfinite(state.merit):
        step, drift = system.euler_step(state)
        # The CFL bound of a user's smooth nonlinearity holds only nearby.
        for share in 0.5 ** np.arange(HALVINGS):
            following = _take(system, equations, state, (share * step, share * drift))
            if following.largest < 2 * state.largest:
                break
        state = following
        yield state


def _nested(system: System, equations: Equations, state: State, tol: float) -> Iterator[State]:
    """Hoffman and Karp's iteration for games: freeze the maxima, solve for the minima, repeat."""
    while True:
        frozen = replace(equations, pieces=with_frozen_policy(equations.pieces))
        inner = system.evaluate(frozen, state.u, state.constant)
        steps = newton(system, frozen, inner, tol, forcing=NESTED_FORCING)
        for inner in islice(steps, NESTED_STEPS):
            if inner.merit < NESTED_FORCING * state.merit or inner.converged(tol):
                break
            yield replace(inner, provisional=True)
        if not inner.merit < state.merit:
            return
        state = system.evaluate(equations, inner.u, inner.constant)
        yield state


def _searching(system: System, equations: Equations, state: State, tol: float) -> Iterator[State]:
    """Newton, with each step halved until the residual falls. It suits smooth nonlinearities."""
    while (change := system.newton_step(state, NESTED_FORCING)) is not None:
        for share in 0.5 ** np.arange(SEARCHES):
            following = _take(system, equations, state, (share * change[0], share * change[1]))
            if following.merit < state.merit:
                break
        if not np.isfinite(following.merit):
            return
        state = following
        yield state


def _solve_patch(system: System, equations: Equations, state: State, tol: float) -> State | None:
    if equations.rebuild is None or (patch := find_patch(system, state)) is None:
        return None
    try:
        local = equations.rebuild(patch)
    except ValueError:  # data are checked against their own size, which may be less here
        return None
    inner = patch.evaluate(local, state.u, state.constant)
    for inner in islice(newton(patch, local, inner, tol), PATCH_STEPS):  # noqa: B020
        if inner.merit < FORCING * state.merit or inner.converged(tol):
            break
    log.debug("solved a patch of %d rows", len(patch.free))
    state.pieces.clear()
    return system.evaluate(equations, inner.u, state.constant)


def _with_patches(
    system: System, equations: Equations, state: State, tol: float
) -> Iterator[State]:
    """Newton. Where its steps are slow and gain little, it also solves on the worst patches."""
    steps = newton(system, equations, state, tol)
    while following := next(steps, None):
        poor = system.solver.ill_conditioned and following.merit > POOR_GAIN * state.merit
        state = following
        for _ in range(PATCHES if poor else 0):
            if state.converged(tol) or not (patched := _solve_patch(system, equations, state, tol)):
                break
            state, steps = patched, newton(system, equations, patched, tol)
        yield state


def newton_euler(system: System, equations: Equations, state: State, tol: float) -> Iterator[State]:
    """Newton while it makes progress. When it stalls: Euler steps worth one Newton step, from the
    best iterate, and then a more careful Newton, nested, damped and shortened by turns."""
    steps = _with_patches(system, equations, state, tol)
    for stalls in count(1):
        best, idle, heading, taken, before = state, 0, 0, 0, system.solver.work
        for following in steps:
            if following.provisional:
                yield following
                continue
            change = following.u - state.u
            net, gross = system.total(change.sum()), system.total(np.abs(change, out=change).sum())
            del change
            state, taken = following, taken + 1
            yield state
            # Steps that keep one sign are those of policy iteration, which converges.
            last, heading = heading, int(np.sign(net)) * (abs(net) > ONE_SIGN * gross)
            if state.merit < PROGRESS * best.merit:
                best, idle = state, 0
            elif heading == 0 or heading != last:
                idle += 1
            if idle >= STALLED_STEPS:
                break
        affordable = 1 + int((system.solver.work - before) / max(taken, 1) / EVALUATION_WORK)
        spent = system.solver.work + affordable * EVALUATION_WORK
        log.info("Newton's method stalled; taking %d Euler steps", affordable)
        state = system.evaluate(equations, best.u, best.constant)
        for state in euler(system, equations, state, tol):  # noqa: B007, B020
            if system.greatest(system.solver.work - spent)[0] >= 0:  # a step may be halved often
                break
        if not np.isfinite(state.merit):
            return
        yield state
        damping = DAMPING_GROWTH ** min(1 + stalls // 3, DAMPING_RISES) / equations.stiffness
        careful = (_searching, _nested, partial(newton, damping=damping))[stalls % 3]
        steps = careful(system, equations, state, tol)


METHODS: dict[str, Method] = {"newton-euler": newton_euler, "newton": newton, "euler": euler}
